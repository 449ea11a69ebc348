"""A task's place in a job that `srun` has started, from SLURM's environment variables."""

import math
import os
import re
from typing import NamedTuple

_FIRST_PORT, _PORTS = 61440, 4096


class Task(NamedTuple):
    """One task's place in a SLURM job.

    Attributes:
        coordinator: the HOST:PORT at which process 0 listens.
        processes: the number of tasks.
        process_id: this task's number, from 0.
        gpus: which of its visible GPUs it should use, or None for all.
    """

    coordinator: str
    processes: int
    process_id: int
    gpus: list[int] | None


def own_task() -> Task:
    """Return this task's place. The coordinator is on the first node, at a port set by the job."""
    try:
        nodes, job = os.environ["SLURM_STEP_NODELIST"], int(os.environ["SLURM_JOB_ID"])
        tasks, task, on_node = (
            int(os.environ[f"SLURM_{name}"]) for name in ("NTASKS", "PROCID", "LOCALID")
        )
    except KeyError:
        raise ValueError("--slurm is for a command that srun starts.") from None
    port = os.environ.get("JAX_COORDINATOR_PORT", _FIRST_PORT + job % _PORTS)
    host = "localhost" if _node_count() == 1 else _first_node(nodes)
    coordinator = os.environ.get("JAX_COORDINATOR_ADDRESS", f"{host}:{port}")
    return Task(coordinator, tasks, task, _own_gpus(on_node, _tasks_on_this_node(tasks)))


def _node_count() -> int:
    return int(os.environ.get("SLURM_STEP_NUM_NODES", 0))


def _first_node(nodes: str) -> str:
    """Return "gpu007" for a list such as "gpu[007-009,012],cpu1"."""
    return re.sub(r"\[(\d+)[^\]]*\]", r"\1", nodes).split(",")[0]


def _tasks_on_this_node(tasks: int) -> int:
    """Return the number of tasks on this node.

    SLURM writes "2(x3),1" for three nodes with two tasks and then one node with one.
    """
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""))
    counts = [int(count) for count, times in runs for _ in range(int(times or 1))]
    if not counts:
        return math.ceil(tasks / max(_node_count(), 1))
    return counts[int(os.environ.get("SLURM_NODEID", 0))]


def _own_gpus(place: int, tasks: int) -> list[int] | None:
    """Keep the GPUs that SLURM bound to this task, or else take an equal share of the node's.

    `place` is the task's index among the `tasks` on its node.
    """
    if tasks == 1 or "JAX_LOCAL_DEVICE_IDS" in os.environ:
        return None
    listed = os.environ.get("CUDA_VISIBLE_DEVICES") or os.environ.get("ROCR_VISIBLE_DEVICES")
    visible = len(listed.split(",")) if listed else 0
    is_bound = (
        "SLURM_GPUS_PER_TASK" in os.environ
        or "gpu" in os.environ.get("SLURM_TRES_PER_TASK", "")
        or 0 < visible < int(os.environ.get("SLURM_GPUS_ON_NODE", 0))
    )
    if is_bound:
        return None
    if not visible:  # SLURM does not manage the GPUs, so assume one for each task
        return [place]
    return list(range(visible))[place % visible :: tasks]
