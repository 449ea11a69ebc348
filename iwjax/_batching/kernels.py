"""A step's function for inputs of one form, interpreted or compiled as the work ahead deserves."""

import dataclasses
import functools
import math
import threading
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import Any, NamedTuple, cast

import jax
import numpy as np

from iwjax._batching import store
from iwjax._batching.ahead import Work
from iwjax._batching.compiling import Executable, Placing, compiled, restored
from iwjax._batching.efforts import (
    Effort,
    effort_for,
    has_flags_as_data,
    is_beyond_doubt,
    is_mostly_compiling,
    work_to_compile,
)
from iwjax._batching.interpreter import Meter, OverBudget, Program, Unsupported, translate
from iwjax._batching.recent import Once, Recent
from iwjax._batching.sizing import INTERPRETED_ELEMENTS
from iwjax._batching.steps import FEW, LARGE, Step
from iwjax._batching.values import Values, is_flag
from iwjax._core.arrays import Axes
from iwjax._core.flags import Flag

# An executable takes some hundreds of the 65,530 memory maps that Linux allows a process.
MOST_EXECUTABLES, MOST_KERNELS = 40, 400
_ON_TRIAL = 4  # data sets


class _Results(NamedTuple):
    """The form of a kernel's result. `flags` maps a leaf's place to a flag, or to the place of
    the input's flag that it repeats."""

    structure: Any
    flags: dict[int, Flag | int]
    shapes: list[Axes]

    def of(self, arrays: Sequence[np.ndarray], inputs: list[Any]) -> Values:
        leaves: list[Any] = list(arrays)
        for place, flag in self.flags.items():
            leaves.insert(place, flag if isinstance(flag, Flag) else inputs[flag])
        return Values(self.structure, leaves)

    def widened(self, values: Values) -> Values:
        def wide(leaf: Any, shape: Axes) -> Any:
            if is_flag(leaf) or leaf.shape[1:] == shape:
                return leaf
            new_axes = tuple(range(1, len(shape) + 2 - leaf.ndim))
            return np.broadcast_to(np.expand_dims(leaf, new_axes), (len(leaf), *shape))

        return values._replace(leaves=list(map(wide, values.leaves, self.shapes)))


_Compiled = tuple[Executable, _Results]


kernels, executables = Recent(), Recent()
# On small arrays, two would lose more in passing Python's lock back and forth than they saved.
_one_interpreter = threading.Lock()


def kernel_for(step: Step, inputs: Sequence[Values]) -> "Kernel":
    structures = tuple(values.structure for values in inputs)
    leaves = (leaf for values in inputs for leaf in values.leaves)
    types = tuple(None if is_flag(leaf) else (leaf.shape[1:], leaf.dtype) for leaf in leaves)
    key = step.function, step.options, structures, types
    return kernels.fetch(key, lambda: Kernel(*key), MOST_KERNELS)


@dataclasses.dataclass(eq=False)
class Kernel:
    """`types` has each leaf's shape and dtype for one data set, or None for a flag."""

    function: Callable[..., Any]
    options: tuple[Any, ...]
    structures: tuple[Any, ...]
    types: tuple[Any, ...]
    spent: float = 0.0
    outruns_compiling: bool = False
    _translated: Once = dataclasses.field(default_factory=Once)

    def __call__(self, step: Step, inputs: Sequence[Values], work: Work) -> Values:
        leaves = [leaf for values in inputs for leaf in values.leaves]
        effort = self._effort(step, leaves, work)
        if effort is None:
            try:
                return self._interpret(step, leaves, 1.5 if step.passes else math.inf)
            except OverBudget:
                self.outruns_compiling, effort = True, Effort.SPECIALISED
        executable, results = self._executable(step, leaves, work, effort)
        found = results.of(
            executable(self._arrays(leaves, has_flags_as_data(effort, work))), leaves
        )
        # Known flags can leave an array with fewer axes, which would make new kernels of its users.
        return found if work.is_huge else self.translation[1].widened(found)

    def _executable(self, step: Step, leaves: list[Any], work: Work, effort: Effort) -> _Compiled:
        if work.data_sets <= FEW:
            placing = Placing.for_one(effort, work.hardware)
        else:
            placing = Placing.of(effort, step, work.at_hand, work.is_huge, work.hardware)
        if is_mostly_compiling(effort, step, work):
            placing = placing.without_vmap()
        flags = None if has_flags_as_data(effort, work) else tuple(filter(is_flag, leaves))
        # What all data sets share is computed once, if that is worth a kernel of its own. A shared
        # byte always is: it picks a branch, or is the length of a loop.
        arrays = self._arrays(leaves, with_flags=flags is None)
        is_worth = work.is_huge and max(map(len, arrays)) > 1
        is_shared = tuple(len(x) == 1 and (is_worth or x.itemsize == 1) for x in arrays)
        make = functools.partial(self._compile, placing, flags, is_shared)
        return executables.fetch((self, placing, flags, is_shared), make, MOST_EXECUTABLES)

    def _effort(self, step: Step, leaves: list[Any], work: Work) -> Effort | None:
        """None is for the interpreter."""
        if is_beyond_doubt(step, work):
            return Effort.THOROUGH
        trial = functools.partial(self._trial, leaves)
        effort = effort_for(self.translation[0], step, work, self.spent, trial)
        return effort or (Effort.SPECIALISED if self.outruns_compiling else None)

    def _trial(self, leaves: list[Any]) -> np.ndarray:
        """The interpreter's work for a call, and for each data set."""
        arrays, meter = (
            [x[:_ON_TRIAL] for x in self._arrays(leaves, with_flags=True)],
            Meter(math.inf),
        )
        with np.errstate(all="ignore"):
            cast(Program, self.translation[0]).run(meter, [_roll(x, 1) for x in arrays])
        return np.array([meter.dispatch, (meter.spent - meter.dispatch) / max(map(len, arrays))])

    def _interpret(self, step: Step, leaves: list[Any], budget: float) -> Values:
        """The `budget` is a multiple of the work that compiling would take."""
        program, results = self.translation
        assert program is not None
        meter = Meter(budget * work_to_compile(program))
        arrays = self._arrays(leaves, with_flags=True)
        arrays = [x if slot in program.slots_read else x[:1] for slot, x in enumerate(arrays)]
        count, at_once = max(map(len, arrays)), max(INTERPRETED_ELEMENTS // step.size, 1)
        parts, has_short_calls = [], step.passes and step.size < LARGE
        with np.errstate(all="ignore"), _one_interpreter if has_short_calls else nullcontext():
            for first in range(0, count, at_once):
                own = (x if len(x) == 1 else x[first : first + at_once] for x in arrays)
                found = program.run(meter, [np.ascontiguousarray(_roll(x, 1)) for x in own])
                parts.append([_roll(x, -1) for x in found])
        self.spent += meter.spent
        sizes = np.diff([*range(0, count, at_once), count])
        return results.of([_joined(column, sizes) for column in zip(*parts, strict=True)], leaves)

    @staticmethod
    def _arrays(leaves: list[Any], with_flags: bool) -> list[np.ndarray]:
        flags = [np.array([bool(leaf)]) for leaf in leaves if is_flag(leaf) and with_flags]
        return flags + [leaf for leaf in leaves if not is_flag(leaf)]

    def _on_leaves(self, flags: Sequence[Flag] | None) -> tuple[Any, list[Any], list[_Results]]:
        """The function from arrays to arrays; their types; and the form of its result, once it
        has been traced. Unless the `flags` are given, they come first among those arrays."""
        count, forms = self.types.count(None) if flags is None else 0, []

        def on_leaves(*arrays: Any) -> list[Any]:
            chosen, others = iter(flags or arrays[:count]), iter(arrays[count:])
            leaves = [next(chosen if kind is None else others) for kind in self.types]
            places = {id(leaves[i]): i for i, kind in enumerate(self.types) if kind is None}
            inputs = jax.tree.unflatten(jax.tree_util.treedef_tuple(self.structures), leaves)
            result, structure = jax.tree.flatten(self.function(*inputs, *self.options), is_flag)
            kept = {
                place: leaf if is_flag(leaf) else places[id(leaf)]
                for place, leaf in enumerate(result)
                if is_flag(leaf) or id(leaf) in places
            }
            forms.append(_Results(structure, kept, list(map(np.shape, result))))
            return [leaf for place, leaf in enumerate(result) if place not in kept]

        kinds = [((), bool)] * count + [kind for kind in self.types if kind is not None]
        return jax.jit(on_leaves), [jax.ShapeDtypeStruct(*kind) for kind in kinds], forms

    @functools.cached_property
    def _general(self) -> tuple[Any, list[Any], list[_Results]]:
        """One tracing serves the interpreter and the compiler."""
        return self._on_leaves(None)

    @property
    def translation(self) -> tuple[Program | None, _Results]:
        """No program if only XLA can run the function."""

        def trace() -> tuple[Program | None, _Results]:
            function, types, forms = self._general
            traced = function.trace(*types)
            try:
                return translate(getattr(traced, "lojax", traced).jaxpr), forms[0]
            except Unsupported:
                return None, forms[0]

        return self._translated.get(lambda: self._load("program") or self._save("program", trace()))

    def _compile(self, placing: Placing, flags: Any, is_shared: tuple[bool, ...]) -> _Compiled:
        name = f"{placing} {flags} {is_shared}"
        # An executable that comes from JAX's own cache cannot be stored again.
        is_kept = not jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
        if is_kept and (entry := self._load(name)) and (found := restored(entry[0], placing)):
            return found, entry[1]
        function, types, forms = self._general if flags is None else self._on_leaves(flags)
        executable = compiled(function, types, is_shared, placing)
        if is_kept and self._name and (serialised := executable.serialised()):
            self._save(name, (serialised, forms[0]))
        return executable, forms[0]

    def _load(self, part: str) -> Any:
        return store.load(f"{self._name} {part}") if self._name else None

    def _save(self, part: str, entry: Any) -> Any:
        if self._name:
            store.save(f"{self._name} {part}", entry)
        return entry

    @functools.cached_property
    def _name(self) -> str | None:
        try:
            return store.spelled((self.function, self.options, self.structures, self.types))
        except LookupError:
            return None


def _roll(array: np.ndarray, shift: int) -> np.ndarray:
    """With the first axis last, or for a shift of -1 the last axis first."""
    axes = list(range(array.ndim))
    return array.transpose(axes[shift:] + axes[:shift])


def _joined(parts: Sequence[np.ndarray], sizes: np.ndarray) -> np.ndarray:
    if len(parts) == 1:
        return parts[0]
    spread = (np.broadcast_to(x, (n, *x.shape[1:])) for x, n in zip(parts, sizes, strict=True))
    return np.concatenate(list(spread))
