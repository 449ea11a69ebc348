"""Compiles a function of one data set for a fixed number of them, on all devices."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec

from iwjax._batching import hints
from iwjax._batching.efforts import Effort
from iwjax._batching.sizing import Hardware
from iwjax._batching.steps import Step

_SPLIT = PartitionSpec("devices")


class Placing(NamedTuple):
    """Each device takes `blocks` blocks of `block` data sets in a call."""

    effort: Effort
    block: int
    blocks: int
    hardware: Hardware

    @classmethod
    def of(
        cls, effort: Effort, step: Step, data_sets: int, is_huge: bool, hardware: Hardware
    ) -> "Placing":
        call = hardware.call(step, data_sets, is_huge)
        block = min(hardware.block(step.size, call), call)
        return cls(effort, block, call // block, hardware)

    @classmethod
    def for_one(cls, effort: Effort, hardware: Hardware) -> "Placing":
        return cls(effort, 1, 1, hardware._replace(devices=hardware.devices[:1]))

    def without_vmap(self) -> "Placing":
        """A large step then compiles in two thirds of the time, and most run as fast. Before jax
        0.11 they run at half the speed."""
        if not self.hardware.is_cpu or jax.__version_info__ < (0, 11):
            return self
        return self._replace(block=1, blocks=self.block * self.blocks)

    @property
    def devices(self) -> tuple[Any, ...]:
        return self.hardware.devices

    @property
    def data_sets(self) -> int:
        return self.block * self.blocks * len(self.devices)

    @property
    def skips_padding(self) -> bool:
        """Whether a call is first told how many data sets are real. That takes longer to trace."""
        return self.effort is Effort.THOROUGH and self.blocks > 1 and len(self.devices) == 1

    def __str__(self) -> str:
        kinds = [(device.device_kind, device.id) for device in self.devices]
        return f"{self.effort} {self.block} {self.blocks} {kinds} {self.hardware.memory}"


class Executable(NamedTuple):
    """`is_shared` marks the arguments that all data sets share, which have no batch axis."""

    loaded: Any
    is_shared: tuple[bool, ...]
    data_sets: int
    skips_padding: bool

    def __call__(self, arrays: list[np.ndarray]) -> list[np.ndarray]:
        count, parts = max(map(len, arrays)), []
        for first in range(0, count, self.data_sets):
            pairs = zip(arrays, self.is_shared, strict=True)
            args = [x[0] if shared else self._padded(x, first) for x, shared in pairs]
            real = np.uint32(min(count - first, self.data_sets))
            found = self.loaded(real, *args) if self.skips_padding else self.loaded(*args)
            parts.append([np.asarray(x)[: count - first] for x in found])
        return parts[0] if len(parts) == 1 else list(map(np.concatenate, zip(*parts, strict=True)))

    def _padded(self, array: np.ndarray, first: int) -> np.ndarray:
        """Repeating the last data set is harmless, and keeps the loops short."""
        if first + self.data_sets <= len(array):
            return array[first : first + self.data_sets]
        return array.take(np.arange(first, first + self.data_sets), 0, mode="clip")

    def serialised(self) -> Any:
        """Return it in a form that can be pickled, or None if JAX cannot serialise it."""
        from jax.experimental.serialize_executable import serialize

        try:
            return serialize(self.loaded), *self[1:]
        except (NotImplementedError, ValueError):
            return None


def restored(entry: Any, placing: Placing) -> Executable | None:
    from jax.experimental.serialize_executable import deserialize_and_load

    (code, inputs, outputs), *sizes = entry
    try:
        loaded = deserialize_and_load(
            code, inputs, outputs, placing.devices[0].client, placing.devices
        )
        return Executable(loaded, *sizes)
    except (RuntimeError, ValueError):
        return None


def vectorised(function: Callable[..., Any], is_shared: Sequence[bool], placing: Placing) -> Any:
    """The jitted function of `placing.data_sets` data sets."""
    if placing.effort is not Effort.QUICK and placing.hardware.is_cpu:
        is_thorough = placing.effort is Effort.THOROUGH
        function = hints.with_hints(function, hints.HINTS if is_thorough else hints.CHEAP_HINTS)

    def on_device(*args: Any) -> Any:
        real, args = (args[0], args[1:]) if placing.skips_padding else (None, args)
        own = [None if shared else x for x, shared in zip(args, is_shared, strict=True)]

        def one(own: list[Any]) -> Any:
            return function(
                *(x if mine is None else mine for x, mine in zip(args, own, strict=True))
            )

        if placing.blocks == 1:
            return _map_over_block(one, own, placing.block)
        if real is not None:
            return _map_over_first(real, one, own, placing)
        return lax.map(one, own, batch_size=placing.block if placing.block > 1 else None)

    is_alone = len(placing.devices) == 1
    return jax.jit(
        on_device if is_alone else _on_every_device(on_device, is_shared, placing.hardware)
    )


def _map_over_block(one: Callable[[Any], Any], rows: Any, size: int) -> Any:
    if size > 1:
        return jax.vmap(one)(rows)
    return [x[None] for x in one(jax.tree.map(lambda x: x[0], rows))]


def _map_over_first(count: Any, one: Callable[[Any], Any], own: Any, placing: Placing) -> Any:
    """`lax.map`, as far as the block that has the last of so many data sets."""
    size = placing.block

    @jax.jit  # so that it is traced once
    def of_block(index: Any) -> Any:
        rows = jax.tree.map(lambda x: x.reshape(-1, size, *x.shape[1:])[index], own)
        return _map_over_block(one, rows, size)

    def fill(index: Any, tables: list[Any]) -> list[Any]:
        pairs = zip(tables, of_block(index), strict=True)
        return [lax.dynamic_update_index_in_dim(table, rows, index, 0) for table, rows in pairs]

    first = np.uint32(0)
    empty = [lax.empty((placing.blocks, *x.shape), x.dtype) for x in of_block.eval_shape(first)]
    tables = lax.fori_loop(first, (count + size - 1) // size, fill, empty)
    return [table.reshape(-1, *table.shape[2:]) for table in tables]


def _on_every_device(
    function: Callable[..., Any], is_shared: Sequence[bool], hardware: Hardware
) -> Callable[..., Any]:
    """Arguments that are not shared are split along their first axis, and results joined there."""
    mesh = Mesh(np.array(hardware.devices), ("devices",))
    specs = tuple(PartitionSpec() if shared else _SPLIT for shared in is_shared)
    return jax.shard_map(function, mesh=mesh, in_specs=specs, out_specs=_SPLIT, check_vma=False)


def compiled(
    function: Callable[..., Any],
    types: Sequence[Any],
    is_shared: tuple[bool, ...],
    placing: Placing,
) -> Executable:
    """Compile the function. If it needs more of an accelerator's memory than was planned for it,
    compile it again for fewer data sets at once."""
    batch = [
        x if shared else jax.ShapeDtypeStruct((placing.data_sets, *x.shape), x.dtype)
        for x, shared in zip(types, is_shared, strict=True)
    ]
    batch = [jax.ShapeDtypeStruct((), np.uint32)] * placing.skips_padding + batch
    with jax.default_device(placing.devices[0]):
        loaded = vectorised(function, is_shared, placing).lower(*batch).compile(_options(placing))
    can_shrink = placing.block > 1 and not placing.hardware.is_cpu
    if can_shrink and scratch_bytes(loaded) > placing.hardware.scratch:
        smaller = placing._replace(block=max(placing.block // 4, 1))
        return compiled(function, types, is_shared, smaller)
    return Executable(loaded, is_shared, placing.data_sets, placing.skips_padding)


def scratch_bytes(loaded: Any) -> int:
    """What a call takes on each device, by the compiler's own account."""
    needs = loaded.memory_analysis()
    parts = ("argument", "temp", "output")
    return sum(getattr(needs, f"{part}_size_in_bytes", 0) for part in parts)


def _options(placing: Placing) -> dict[str, Any]:
    if not placing.hardware.is_cpu:
        return {}
    # A chunk has one core, since every core has a chunk. A tree of sums is not vectorised.
    skipped = ["cpu-parallel-task-assigner", "tree_reduction_rewriter"]
    if jax.__version_info__ < (0, 11) and placing.effort is not Effort.QUICK and placing.block > 1:
        # The first would undo `hints.stored` too early, and the second cannot do without that.
        skipped += ["cse_barrier_expander", "small-while-loop-hoisting"]
    options: dict[str, Any] = {
        "xla_disable_hlo_passes": ",".join(skipped),
        "xla_cpu_multi_thread_eigen": False,
        # Or a loop would copy the tables that it could overwrite.
        "xla_cpu_copy_insertion_use_region_analysis": True,
    }
    # XLA's default is half this width; a processor without such registers ignores it.
    wide = options | {"xla_cpu_prefer_vector_width": 512}
    # On tables as small as ours, XLA's own loops beat its calls to the YNNPACK library.
    wide["xla_cpu_experimental_ynn_fusion_type"] = ""
    if placing.effort is not Effort.QUICK:
        # LLVM's higher levels take longer to compile, and give slower kernels.
        return wide | {"xla_backend_optimization_level": 1}
    if jax.__version_info__ < (0, 11):
        options["xla_cpu_use_fusion_emitters"] = False  # the older ones take half the time
    return options | {"xla_backend_optimization_level": 0}
