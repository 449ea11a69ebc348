"""Compiles a function of one data set for a fixed number of them, on all devices.

XLA needs fixed shapes. So a `Layout` fixes how many data sets one call takes, and `Executable`
runs a batch as a series of such calls, padding the last. `vectorised` builds the function of one
call: `shard_map` over the devices, a loop over each device's blocks, and `vmap` within a block.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.extend.core
import numpy as np
from jax import lax
from jax.sharding import PartitionSpec

from iwjax._runtime import hints
from iwjax._runtime.arguments import padded
from iwjax._runtime.sizing import Hardware, Work
from iwjax._runtime.steps import FEW, Step


class Layout(NamedTuple):
    """How a kernel is compiled: each device takes `blocks` blocks of `block` data sets in a call.

    A few data sets are run one at a time, on one device. Unless the step is long, they are compiled
    only because the interpreter lacks an operation. Compiling then takes longer than running, so
    the kernel is not optimised.
    """

    is_optimised: bool
    block: int
    blocks: int
    hardware: Hardware

    @classmethod
    def of(cls, step: Step, work: Work) -> "Layout":
        """Return the layout of this step for this much work."""
        hardware = work.hardware
        if work.pending <= FEW and hardware.is_cpu:
            return cls(step.is_long, 1, 1, hardware._replace(devices=hardware.devices[:1]))
        call = work.call_for(step)
        block = min(hardware.block(step.size), call)
        return cls(True, block, call // block, hardware)

    @property
    def data_sets(self) -> int:
        """The number of data sets that one call takes, over all the devices."""
        return self.block * self.blocks * len(self.hardware.devices)


class Executable(NamedTuple):
    """A compiled kernel.

    Attributes:
        loaded: the function that XLA compiled.
        is_shared: for each argument, whether it is passed once, without a batch axis.
        data_sets: the number of data sets that one call takes.
    """

    loaded: Any
    is_shared: tuple[bool, ...]
    data_sets: int

    def __call__(self, arrays: list[np.ndarray]) -> list[np.ndarray]:
        """Run any number of data sets, in as many calls as they need."""
        count, parts, size = max(map(len, arrays)), [], self.data_sets
        for first in range(0, count, size):
            own = (x if len(x) == 1 else x[first : first + size] for x in arrays)
            pairs = zip(own, self.is_shared, strict=True)
            found = self.once([x if shared else padded(x, None, size) for x, shared in pairs])
            parts.append([np.asarray(x)[: count - first] for x in found])
        return parts[0] if len(parts) == 1 else list(map(np.concatenate, zip(*parts, strict=True)))

    def once(self, arrays: list[Any]) -> list[Any]:
        """Run exactly one call, and leave its results on the device."""
        pairs = zip(arrays, self.is_shared, strict=True)
        return self.loaded(*(x[0] if shared else x for x, shared in pairs))


def vectorised(jaxpr: Any, is_shared: Sequence[bool], layout: Layout) -> Any:
    """Return the jitted function of `layout.data_sets` data sets, from the jaxpr of one."""
    function = jax.extend.core.jaxpr_as_fun(jaxpr)
    if layout.is_optimised and layout.hardware.is_cpu:
        function = functools.partial(hints.evaluate, jaxpr)

    def on_device(*args: Any) -> Any:
        def one(own: list[Any]) -> Any:
            return function(
                *(x if mine is None else mine for x, mine in zip(args, own, strict=True))
            )

        # Only the arguments that differ between data sets are mapped over.
        own = [None if shared else x for x, shared in zip(args, is_shared, strict=True)]
        if layout.blocks > 1:
            return lax.map(one, own, batch_size=layout.block if layout.block > 1 else None)
        if layout.block > 1:
            return jax.vmap(one)(own)
        return [x[None] for x in one(jax.tree.map(lambda x: x[0], own))]

    if len(layout.hardware.devices) == 1:
        return jax.jit(on_device)
    return jax.jit(_on_every_device(on_device, is_shared, layout.hardware))


def compiled(
    jaxpr: Any, types: Sequence[Any], is_shared: tuple[bool, ...], layout: Layout
) -> Executable:
    """Compile the jaxpr of one data set, whose arguments have these `types`, for a layout.

    If it needs more of an accelerator's memory than was planned, compile it for a smaller block.
    """
    loaded = lowered(jaxpr, types, is_shared, layout).compile(_options(layout))
    if layout.block > 1 and scratch_bytes(loaded) > layout.hardware.scratch:
        block = max(layout.block // 4, 1)
        smaller = layout._replace(block=block, blocks=layout.blocks * layout.block // block)
        return compiled(jaxpr, types, is_shared, smaller)
    return Executable(loaded, is_shared, layout.data_sets)


def lowered(jaxpr: Any, types: Sequence[Any], is_shared: tuple[bool, ...], layout: Layout) -> Any:
    """Return the program of one call, as XLA's compiler takes it."""
    sharding = None if layout.hardware.is_cpu else layout.hardware.sharding
    batch = [
        x
        if shared
        else jax.ShapeDtypeStruct((layout.data_sets, *x.shape), x.dtype, sharding=sharding)
        for x, shared in zip(types, is_shared, strict=True)
    ]
    return vectorised(jaxpr, is_shared, layout).lower(*batch)


def _on_every_device(
    function: Callable[..., Any], is_shared: Sequence[bool], hardware: Hardware
) -> Callable[..., Any]:
    """Return a function that splits the data sets among the devices, and joins their results."""
    mesh, split = hardware.sharding.mesh, hardware.sharding.spec
    specs = tuple(PartitionSpec() if shared else split for shared in is_shared)
    return jax.shard_map(function, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)


def scratch_bytes(loaded: Any) -> int:
    """Return a call's working memory on each device, in bytes, by the compiler's own account."""
    return getattr(loaded.memory_analysis(), "temp_size_in_bytes", 0)


def _options(layout: Layout) -> dict[str, Any]:
    """Return the options for XLA's compiler."""
    if not layout.hardware.is_cpu:
        # Trying out kernels takes a third of the compiling, which only tens of millions of data
        # sets would repay.
        return {"xla_gpu_autotune_level": 0, "xla_gpu_enable_triton_gemm": False}
    # The first pass splits a kernel among the cores, but every core already has a chunk of its own.
    # The second turns a sum into a tree of sums, which is then not vectorised.
    skipped = ["cpu-parallel-task-assigner", "tree_reduction_rewriter"]
    if jax.__version_info__ < (0, 11) and layout.is_optimised and layout.block > 1:
        # The first would remove the barriers of `hints.stored` too early, and the second works only
        # once they are removed.
        skipped += ["cse_barrier_expander", "small-while-loop-hoisting"]
    options: dict[str, Any] = {
        "xla_disable_hlo_passes": ",".join(skipped),
        "xla_cpu_multi_thread_eigen": False,
        # Without this, a loop copies the arrays that it could overwrite.
        "xla_cpu_copy_insertion_use_region_analysis": True,
    }
    if jax.__version_info__ < (0, 11):
        # The older emitters save a quarter of the compiling or more, for a tenth of the speed.
        options["xla_cpu_use_fusion_emitters"] = False
    # XLA's default is half this width; a processor without such registers ignores it.
    wide = options | {"xla_cpu_prefer_vector_width": 512}
    # On tables as small as ours, XLA's own loops beat its calls to the YNNPACK library.
    wide["xla_cpu_experimental_ynn_fusion_type"] = ""
    if layout.is_optimised:
        # LLVM's higher levels take longer to compile, and give slower kernels.
        return wide | {"xla_backend_optimization_level": 1}
    return options | {"xla_backend_optimization_level": 0}
