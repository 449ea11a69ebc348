"""The processes of a distributed study: how they connect, and how all end if one is stopped."""

import contextlib
import ipaddress
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from typing import NoReturn

import jax

from iwjax._core.escaping import printable
from iwjax.cli.slurm import own_task
from iwjax.studies.processes import Stopped, announce_stop, own_id, reason_for, stop_announced

_SIGNALS = {signal.SIGINT: "Interrupted", signal.SIGTERM: "Terminated"}
_POLL_SECONDS, _LINGER_SECONDS, _SILENT_SECONDS = 0.2, 1.5, 30
_PRINT_SECONDS = 1.0
_leaving = threading.Lock()


def join(
    coordinator: str | None, processes: int | None, process_id: int | None, slurm: bool
) -> None:
    """Connect this process to the others. Process 0 is the coordinator, and listens for them."""
    gpus, is_users_address = None, coordinator is not None
    if slurm:
        task = own_task()
        coordinator, processes = coordinator or task.coordinator, processes or task.processes
        process_id, gpus = task.process_id if process_id is None else process_id, task.gpus
    if coordinator is None or processes is None or process_id is None or process_id >= processes:
        raise ValueError("Give --coordinator, --processes and a --process-id below it, together.")
    address = _listening_address(coordinator, is_users_address) if process_id == 0 else None
    # JAX would swallow SIGTERM, and Gloo would open ports for collectives that we never use.
    jax.config.update("jax_enable_preemption_service", False)
    jax.config.update("jax_cpu_collectives_implementation", None)
    # Left to itself, JAX would also probe for other kinds of cluster.
    jax.distributed.initialize(
        coordinator,
        processes,
        process_id,
        local_device_ids=gpus,
        coordinator_bind_address=address,
        cluster_detection_method="deactivate",
        heartbeat_timeout_seconds=_SILENT_SECONDS,
    )


def _listening_address(coordinator: str, is_users_address: bool) -> str:
    """Return where process 0 listens: on the coordinator's address alone, wherever that can work.

    Debian resolves a machine's own name to 127.0.1.1, which no other machine can reach.
    """
    if chosen := os.environ.get("JAX_COORDINATOR_BIND_ADDRESS"):
        return chosen
    host, _, port = coordinator.rpartition(":")
    if not host or not port.isdecimal():
        raise ValueError(f"--coordinator takes HOST:PORT, not {coordinator!r:.80}.")
    if not _is_own_name_on_loopback(host.strip("[]")):
        return coordinator
    if is_users_address:
        raise ValueError(
            f"On this machine {host} resolves to a loopback address, which other machines cannot "
            "reach. Give --coordinator the IP address by which they reach it, or "
            f"localhost:{port} if every process runs here."
        )
    # SLURM gives only the node's name, so the interface that the other nodes use is unknown.
    return f"[::]:{port}"


def _is_own_name_on_loopback(host: str) -> bool:
    """Return whether a host name resolves only to loopback, though it does not ask for that."""
    try:
        addresses = {str(entry[4][0]) for entry in socket.getaddrinfo(host, None)}
    except socket.gaierror:
        raise ValueError(f"The coordinator's host name, {host!r:.80}, does not resolve.") from None
    is_explicit = host == "localhost" or host in addresses
    return not is_explicit and all(ipaddress.ip_address(x).is_loopback for x in addresses)


@contextlib.contextmanager
def ending_promptly() -> Iterator[None]:
    """End this process promptly on a signal, or when another process of the study stops.

    A second thread watches for both, since the main one may be inside XLA for many seconds. The
    checkpoint is always complete, so it is safe to end the process at any time.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    listening, told = socket.socketpair()
    told.setblocking(False)
    listening.settimeout(_POLL_SECONDS)
    handlers = {number: signal.signal(number, lambda *_: None) for number in _SIGNALS}
    earlier = signal.set_wakeup_fd(told.fileno())
    watcher = threading.Thread(target=_watch, args=(listening,), daemon=True)
    watcher.start()
    try:
        yield
    except Exception as error:
        if jax.distributed.is_initialized():
            _leave(reason_for(error), 1)
        raise
    finally:
        signal.set_wakeup_fd(earlier)
        for number, handler in handlers.items():
            signal.signal(number, handler)
        told.close()
        watcher.join()
        listening.close()


def _watch(listening: socket.socket) -> None:
    """Wait for a signal's number on the socket, and poll for other processes' stops meanwhile."""
    while True:
        try:
            if not (received := listening.recv(1)):
                return
            if word := _SIGNALS.get(received[0]):  # type: ignore[call-overload]
                announce_stop(f"Process {own_id()} was {word.lower()}.")
                _leave(f"{word}.", 128 + received[0])
        except TimeoutError:
            try:
                reason = stop_announced()
            except Stopped as gone:
                reason = str(gone)
            if reason:
                _leave(reason, 1)


def _leave(reason: str, code: int) -> NoReturn:
    """End the process without JAX's shutdown, which would wait for all the others."""
    _leaving.acquire()
    line = f"\n{printable(reason.rstrip('.'))}. The same command resumes."
    # Printing blocks for ever if standard error is a full pipe that nobody reads.
    printer = threading.Thread(target=lambda: print(line, file=sys.stderr, flush=True), daemon=True)
    printer.start()
    printer.join(_PRINT_SECONDS)
    if jax.distributed.is_initialized() and own_id() == 0:
        time.sleep(_LINGER_SECONDS)  # the others must read the reason from this process's store
    os._exit(code)
