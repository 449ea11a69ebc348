"""Translates a jaxpr into NumPy calls, and runs them.

`translate` gives each value a numbered slot, and turns each equation into an instruction that reads
some slots and fills others. It drops repeated and unused instructions. The body of a loop or of a
branch becomes a `Program` of its own, which one instruction runs.

The jaxpr is of one data set. Every value gets a last axis for the batch, of length 1 if all the
data sets share it. So one `Program` serves a batch of any size, and a loop can drop each data set
as soon as it is done.
"""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from iwjax._core.jaxprs import scan_ends, walk, while_ends
from iwjax._runtime.interpreter.primitives import (
    ELEMENTWISE,
    GIVE_LISTS,
    STRUCTURAL,
    expand,
    reshape,
    widened,
)
from iwjax._runtime.interpreter.supported import is_supported

_IDENTITIES = ("copy", "stop_gradient", "optimization_barrier")


class Unsupported(Exception):
    """The kernel has a primitive that only XLA runs."""


class _Instruction(NamedTuple):
    """A NumPy call on the slots `inputs`, after which the slots `last_uses` can be freed."""

    function: Callable[..., Any]
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    has_many_results: bool
    last_uses: tuple[int, ...] = ()


@dataclasses.dataclass(frozen=True)
class Program:
    """A jaxpr as a list of NumPy calls.

    Attributes:
        slots: the constants in their slots, and None elsewhere. The first are for the arguments.
        outputs: the slots that hold the results at the end.
    """

    slots: list[Any]
    instructions: list[_Instruction]
    outputs: list[int]

    @functools.cached_property
    def slots_read(self) -> frozenset[int]:
        return frozenset(self.outputs).union(*(i.inputs for i in self.instructions))

    def run(self, args: Sequence[ndarray]) -> list[ndarray]:
        """Return the results for arguments whose last axis runs over the data sets."""
        slots = [*args, *self.slots[len(args) :]]
        read = slots.__getitem__
        for function, inputs, outputs, has_many_results, last_uses in self.instructions:
            result = function(*map(read, inputs))
            if has_many_results:
                for slot, value in zip(outputs, result, strict=True):
                    slots[slot] = value
            else:
                slots[outputs[0]] = result
            for slot in last_uses:
                slots[slot] = None
        return list(map(read, self.outputs))

    def over_batch(self, arrays: Sequence[ndarray], at_once: int) -> list[ndarray]:
        """Run the data sets on the arrays' first axis, `at_once` at a time."""
        # An argument that nothing reads must not make a shared result be computed many times.
        arrays = [x if slot in self.slots_read else x[:1] for slot, x in enumerate(arrays)]
        count, parts = max(map(len, arrays)), []
        for first in range(0, count, at_once):
            own = (x if len(x) == 1 else x[first : first + at_once] for x in arrays)
            with np.errstate(all="ignore"):
                found = self.run([np.ascontiguousarray(np.moveaxis(x, 0, -1)) for x in own])
            parts.append([np.moveaxis(x, -1, 0) for x in found])
        if len(parts) == 1:
            return parts[0]
        sizes = np.diff([*range(0, count, at_once), count])
        return [_joined(column, sizes) for column in zip(*parts, strict=True)]


def translate(traced: Any) -> Program:
    """Return the program of a closed jaxpr, or raise `Unsupported`."""
    translation = _Translation()
    args = [translation.slot(var.aval.shape) for var in traced.jaxpr.invars]
    results = walk(traced, args, translation.apply, translation.constant)
    return translation.finish(list(map(translation.in_full, results, traced.jaxpr.outvars)))


class _Translation:
    """A program while it is being built. Its methods take and return the numbers of slots.

    Broadcasting is put off: an axis keeps the length 1 until an instruction needs it in full, so
    that elementwise operations on a row or a column are not repeated over a whole table.

    Attributes:
        shapes: the shape that each slot will really hold, without the batch axis.
        known: the slots of every constant and instruction so far, so that none is repeated.
    """

    def __init__(self) -> None:
        self.slots: list[Any] = []
        self.shapes: list[tuple[int, ...]] = []
        self.instructions: list[_Instruction] = []
        self.known: dict[Any, list[int]] = {}

    def slot(self, shape: Sequence[int], value: Any = None) -> int:
        """Add a slot."""
        self.slots.append(value)
        self.shapes.append(tuple(shape))
        return len(self.slots) - 1

    def constant(self, value: Any, aval: Any) -> int:
        """Return the slot of a constant."""
        if not isinstance(aval.dtype, np.dtype):
            raise Unsupported(aval.dtype)
        array = np.asarray(value, aval.dtype)
        key = array.dtype, array.shape, array.tobytes()
        if key not in self.known:
            self.known[key] = [self.slot(array.shape, array[..., None])]
        return self.known[key][0]

    def apply(self, equation: Any, args: list[int]) -> list[int]:
        """Translate one equation, and return the slots of its results."""
        name, params = equation.primitive.name, equation.params
        shapes = [var.aval.shape for var in equation.outvars]
        if not is_supported(equation):
            raise Unsupported(name)
        if name in _IDENTITIES:
            return args
        if name == "broadcast_in_dim":
            lengths = dict(zip(params["broadcast_dimensions"], self.shapes[args[0]], strict=False))
            shape = tuple(lengths.get(axis, 1) for axis in range(len(shapes[0])))
            return self.emit(reshape, {"new_sizes": shape}, args, [shape])
        if name in ELEMENTWISE:
            shape = np.broadcast_shapes(*(self.shapes[arg] for arg in args))
            if len(shape) == len(shapes[0]):
                return self.emit(ELEMENTWISE[name], params, args, [shape])
        args = list(map(self.in_full, args, equation.invars))
        if name in STRUCTURAL:
            return self.emit(STRUCTURAL[name], params, args, shapes, name in GIVE_LISTS)
        if name not in _CONTROL:
            raise Unsupported(name)
        function = _CONTROL[name](params)
        outputs = tuple(map(self.slot, shapes))
        self.instructions.append(_Instruction(function, tuple(args), outputs, True))
        return list(outputs)

    def in_full(self, slot: int, var: Any) -> int:
        """Return a slot that holds this one's value, broadcast to the variable's whole shape."""
        shape = var.aval.shape
        if self.shapes[slot] == shape:
            return slot
        return self.emit(expand, {"shape": shape}, [slot], [shape])[0]

    def emit(
        self, function: Any, params: Any, args: list[int], shapes: list[Any], many: bool = False
    ) -> list[int]:
        """Add an instruction, unless it has come before, and return the slots of its results."""
        options = {name: params[name] for name in _keywords(function) if name in params}
        key = function, repr(options), *args
        if key not in self.known:
            self.known[key] = outputs = list(map(self.slot, shapes))
            bound = functools.partial(function, **options) if options else function
            self.instructions.append(_Instruction(bound, tuple(args), tuple(outputs), many))
        return self.known[key]

    def finish(self, outputs: list[int]) -> Program:
        """Return the program without unused instructions. It frees each slot after its last use."""
        needed, kept = set(outputs), []
        for instruction in reversed(self.instructions):
            if needed.intersection(instruction.outputs):
                kept.append(instruction._replace(last_uses=tuple(set(instruction.inputs) - needed)))
                needed.update(instruction.inputs)
        return Program(self.slots, kept[::-1], outputs)


@functools.cache
def _keywords(function: Callable[..., Any]) -> list[str]:
    """Return the names of the primitive's parameters that its NumPy function takes."""
    if isinstance(function, np.ufunc):
        return []
    parameters = inspect.signature(function).parameters.values()
    return [each.name for each in parameters if each.kind == each.KEYWORD_ONLY]


def _of_some(arrays: Sequence[ndarray], chosen: ndarray) -> list[ndarray]:
    """Return the values of the chosen data sets."""
    return [x if x.shape[-1] == 1 else x.take(chosen, -1) for x in arrays]


def _merged(parts: list[tuple[ndarray, list[ndarray]]]) -> list[ndarray]:
    """Return the results for all data sets, from pairs of some indices and their results."""
    size = sum(len(chosen) for chosen, _ in parts)
    whole = [np.empty((*x.shape[:-1], size), x.dtype) for x in parts[0][1]]
    for chosen, results in parts:
        for target, result in zip(whole, results, strict=True):
            target[..., chosen] = result
    return whole


def _while(test: Program, body: Program, ends: tuple[int, int], *args: ndarray) -> list[ndarray]:
    """Run a loop, setting aside each data set as soon as its test fails.

    The arguments are the test's constants, the body's constants and the state, split at `ends`.
    """
    fixed, state = list(args[: ends[1]]), list(args[ends[1] :])
    active, parts = np.arange(max(arg.shape[-1] for arg in args)), []
    while (members := test.run(fixed[: ends[0]] + state)[0]).any():
        # Under `vmap` the test has leading axes, of members that each stop in their own time.
        goes_on = members if members.ndim == 1 else members.reshape(-1, members.shape[-1]).any(0)
        if not goes_on.all():
            done, left = np.flatnonzero(~goes_on), np.flatnonzero(goes_on)
            parts.append((active[done], _of_some(state, done)))
            fixed, state, active = _of_some(fixed, left), _of_some(state, left), active[left]
            members = members[..., left]
        new = body.run(fixed[ends[0] :] + state)
        state = (
            new if members.ndim == 1 else list(map(functools.partial(_where, members), new, state))
        )
    return _merged([*parts, (active, state)]) if parts else state


def _where(members: ndarray, new: ndarray, old: ndarray) -> ndarray:
    """Return the new state for the members of a vectorised loop that go on, and else the old."""
    return np.where(np.expand_dims(members, tuple(range(members.ndim - 1, new.ndim - 1))), new, old)


def _scan(body: Program, ends: tuple[int, int], steps: range, *args: ndarray) -> list[ndarray]:
    """Run a scan. The arguments are its constants, its state and its inputs, split at `ends`."""
    fixed, state, columns = args[: ends[0]], args[ends[0] : ends[1]], args[ends[1] :]
    rows = []
    for step in steps:
        results = body.run([*fixed, *state, *(column[step] for column in columns)])
        state = tuple(results[: len(state)])
        rows.append(results[len(state) :])
    stacked = (np.stack(widened(column[:: steps.step])) for column in zip(*rows, strict=True))
    return [*state, *stacked]


def _cond(branches: list[Program], which: ndarray, *args: ndarray) -> list[ndarray]:
    """Run each branch for only the data sets that take it."""
    if len(which) == 1:
        return branches[which.item()].run(args)
    members = {branch: np.flatnonzero(which == branch) for branch in np.unique(which)}
    return _merged([(own, branches[b].run(_of_some(args, own))) for b, own in members.items()])


def _translate_while(params: Any) -> Callable[..., list[ndarray]]:
    test, body = translate(params["cond_jaxpr"]), translate(params["body_jaxpr"])
    return functools.partial(_while, test, body, while_ends(params))


def _translate_scan(params: Any) -> Callable[..., list[ndarray]]:
    body, steps = translate(params["jaxpr"]), range(params["length"])
    ends = scan_ends(params)
    return functools.partial(_scan, body, ends, steps[::-1] if params["reverse"] else steps)


def _translate_cond(params: Any) -> Callable[..., list[ndarray]]:
    branches = list(map(translate, params["branches"]))
    return functools.partial(_cond, branches)


_CONTROL = {"while": _translate_while, "scan": _translate_scan, "cond": _translate_cond}


def _joined(parts: Sequence[ndarray], sizes: ndarray) -> ndarray:
    """Concatenate the parts of a result, of which some may hold one value for all their rows."""
    full = (np.broadcast_to(x, (n, *x.shape[1:])) for x, n in zip(parts, sizes, strict=True))
    return np.concatenate(list(full))
