"""Runs a traced kernel in NumPy, for work that is over before XLA could compile it.

The trace is of one data set. Every value gets a last axis for the batch, so one `Program` serves
a batch of any size, and a loop drops each data set as soon as it is done.
"""

import dataclasses
import functools
import inspect
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from iwjax._batching.jaxprs import scan_ends, walk, while_ends
from iwjax._batching.primitives import (
    ELEMENTWISE,
    GIVE_LISTS,
    STRUCTURAL,
    expand,
    reshape,
    widened,
)
from iwjax._batching.supported import is_supported

# Work is counted in operations on one element, which take about a nanosecond each.
_WORK_TO_DISPATCH = 1500
_LIKELY_PASSES = 3
_DEAR, _WORK_OF_DEAR = (np.exp, np.expm1, np.log, np.log1p, np.sin, np.cos, np.power), 6
_IDENTITIES = ("copy", "stop_gradient", "optimization_barrier")
# Once it has freed so large a block, glibc reuses smaller ones and stops mapping each afresh.
np.empty(30 << 20, np.uint8)


class Unsupported(Exception):
    """The kernel has a primitive that only XLA runs."""


class OverBudget(Exception):
    """The kernel's loops have run for as long as compiling would take."""


@dataclasses.dataclass
class Meter:
    """Of the work that is `spent`, so much is `dispatch`, which does not grow with the batch."""

    budget: float
    spent: float = 0.0
    dispatch: float = 0.0


class _Instruction(NamedTuple):
    function: Callable[..., Any]
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    has_many_results: bool
    work: int
    # The programs of a loop or a branch, each with how often it is likely to run.
    programs: tuple[tuple["Program", float], ...] = ()
    last_uses: tuple[int, ...] = ()


@dataclasses.dataclass(frozen=True)
class Program:
    """Instructions on numbered slots, of which the first hold the arguments."""

    slots: list[Any]
    instructions: list[_Instruction]
    outputs: list[int]

    @functools.cached_property
    def length(self) -> int:
        """Its instructions, with those inside its loops and branches."""
        return sum(1 + sum(inner.length for inner, _ in i.programs) for i in self.instructions)

    @functools.cached_property
    def slots_read(self) -> frozenset[int]:
        return frozenset(self.outputs).union(*(i.inputs for i in self.instructions))

    @functools.cached_property
    def _own_work(self) -> tuple[int, int]:
        return _WORK_TO_DISPATCH * len(self.instructions), sum(i.work for i in self.instructions)

    @functools.cached_property
    def likely_work(self) -> ndarray:
        """For each call, and for each data set in it."""
        inner = (n * program.likely_work for i in self.instructions for program, n in i.programs)
        return sum(inner, np.array(self._own_work, float))

    def run(self, meter: Meter, args: Sequence[ndarray]) -> list[ndarray]:
        size = max((arg.shape[-1] for arg in args), default=1)
        meter.spent += self._own_work[0] + size * self._own_work[1]
        meter.dispatch += self._own_work[0]
        if meter.spent > meter.budget:
            raise OverBudget
        slots = [*args, *self.slots[len(args) :]]
        read = slots.__getitem__
        for function, inputs, outputs, has_many_results, _, inner, last_uses in self.instructions:
            result = function(meter, *map(read, inputs)) if inner else function(*map(read, inputs))
            if has_many_results:
                for slot, value in zip(outputs, result, strict=True):
                    slots[slot] = value
            else:
                slots[outputs[0]] = result
            for slot in last_uses:
                slots[slot] = None
        return list(map(read, self.outputs))


def translate(traced: Any) -> Program:
    """From a closed jaxpr."""
    translation = _Translation()
    args = [translation.slot(var.aval.shape) for var in traced.jaxpr.invars]
    results = walk(traced, args, translation.apply, translation.constant)
    return translation.finish(list(map(translation.in_full, results, traced.jaxpr.outvars)))


class _Translation:
    """A broadcast axis keeps the length 1 until an instruction needs it in full."""

    def __init__(self) -> None:
        self.slots: list[Any] = []
        self.shapes: list[tuple[int, ...]] = []
        self.instructions: list[_Instruction] = []
        self.known: dict[Any, list[int]] = {}

    def slot(self, shape: Sequence[int], value: Any = None) -> int:
        self.slots.append(value)
        self.shapes.append(tuple(shape))
        return len(self.slots) - 1

    def constant(self, value: Any, aval: Any) -> int:
        if not isinstance(aval.dtype, np.dtype):
            raise Unsupported(aval.dtype)
        array = np.asarray(value, aval.dtype)
        key = array.dtype, array.shape, array.tobytes()
        if key not in self.known:
            self.known[key] = [self.slot(array.shape, array[..., None])]
        return self.known[key][0]

    def apply(self, equation: Any, args: list[int]) -> list[int]:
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
        function, programs = _CONTROL[name](params)
        outputs = tuple(map(self.slot, shapes))
        self.instructions.append(_Instruction(function, tuple(args), outputs, True, 0, programs))
        return list(outputs)

    def in_full(self, slot: int, var: Any) -> int:
        shape = var.aval.shape
        if self.shapes[slot] == shape:
            return slot
        return self.emit(expand, {"shape": shape}, [slot], [shape])[0]

    def emit(
        self, function: Any, params: Any, args: list[int], shapes: list[Any], many: bool = False
    ) -> list[int]:
        """An instruction that has come before is not repeated."""
        options = {name: params[name] for name in _keywords(function) if name in params}
        key = function, repr(options), *args
        if key not in self.known:
            self.known[key] = outputs = list(map(self.slot, shapes))
            each = 0 if function in (reshape, expand) else _WORK_OF_DEAR if function in _DEAR else 1
            work = each * max(map(math.prod, (*shapes, *(self.shapes[arg] for arg in args))))
            bound = functools.partial(function, **options) if options else function
            self.instructions.append(_Instruction(bound, tuple(args), tuple(outputs), many, work))
        return self.known[key]

    def finish(self, outputs: list[int]) -> Program:
        """Without the instructions that nothing needs, and with each array freed when it can be."""
        needed, kept = set(outputs), []
        for instruction in reversed(self.instructions):
            if needed.intersection(instruction.outputs):
                kept.append(instruction._replace(last_uses=tuple(set(instruction.inputs) - needed)))
                needed.update(instruction.inputs)
        return Program(self.slots, kept[::-1], outputs)


@functools.cache
def _keywords(function: Callable[..., Any]) -> list[str]:
    if isinstance(function, np.ufunc):
        return []
    parameters = inspect.signature(function).parameters.values()
    return [each.name for each in parameters if each.kind == each.KEYWORD_ONLY]


def _of_some(arrays: Sequence[ndarray], chosen: ndarray) -> list[ndarray]:
    return [x if x.shape[-1] == 1 else x.take(chosen, -1) for x in arrays]


def _merged(parts: list[tuple[ndarray, list[ndarray]]]) -> list[ndarray]:
    """From the results for separate sets of data sets."""
    size = sum(len(chosen) for chosen, _ in parts)
    whole = [np.empty((*x.shape[:-1], size), x.dtype) for x in parts[0][1]]
    for chosen, results in parts:
        for target, result in zip(whole, results, strict=True):
            target[..., chosen] = result
    return whole


def _while(
    test: Program, body: Program, ends: tuple[int, int], meter: Meter, *args: ndarray
) -> list[ndarray]:
    fixed, state = list(args[: ends[1]]), list(args[ends[1] :])
    active, parts = np.arange(max(arg.shape[-1] for arg in args)), []
    while (members := test.run(meter, fixed[: ends[0]] + state)[0]).any():
        # Under `vmap` the test has leading axes, of members that each stop in their own time.
        goes_on = members if members.ndim == 1 else members.reshape(-1, members.shape[-1]).any(0)
        if not goes_on.all():
            done, left = np.flatnonzero(~goes_on), np.flatnonzero(goes_on)
            parts.append((active[done], _of_some(state, done)))
            fixed, state, active = _of_some(fixed, left), _of_some(state, left), active[left]
            members = members[..., left]
        new = body.run(meter, fixed[ends[0] :] + state)
        state = (
            new if members.ndim == 1 else list(map(functools.partial(_where, members), new, state))
        )
    return _merged([*parts, (active, state)]) if parts else state


def _where(members: ndarray, new: ndarray, old: ndarray) -> ndarray:
    return np.where(np.expand_dims(members, tuple(range(members.ndim - 1, new.ndim - 1))), new, old)


def _scan(
    body: Program, ends: tuple[int, int], steps: range, meter: Meter, *args: ndarray
) -> list[ndarray]:
    fixed, state, columns = args[: ends[0]], args[ends[0] : ends[1]], args[ends[1] :]
    rows = []
    for step in steps:
        results = body.run(meter, [*fixed, *state, *(column[step] for column in columns)])
        state = tuple(results[: len(state)])
        rows.append(results[len(state) :])
    stacked = (np.stack(widened(column[:: steps.step])) for column in zip(*rows, strict=True))
    return [*state, *stacked]


def _cond(branches: list[Program], meter: Meter, which: ndarray, *args: ndarray) -> list[ndarray]:
    if len(which) == 1:
        return branches[which.item()].run(meter, args)
    members = {branch: np.flatnonzero(which == branch) for branch in np.unique(which)}
    return _merged(
        [(own, branches[b].run(meter, _of_some(args, own))) for b, own in members.items()]
    )


def _translate_while(params: Any) -> tuple[Any, Any]:
    test, body = translate(params["cond_jaxpr"]), translate(params["body_jaxpr"])
    programs = (test, _LIKELY_PASSES), (body, _LIKELY_PASSES)
    return functools.partial(_while, test, body, while_ends(params)), programs


def _translate_scan(params: Any) -> tuple[Any, Any]:
    body, steps = translate(params["jaxpr"]), range(params["length"])
    ends = scan_ends(params)
    run = functools.partial(_scan, body, ends, steps[::-1] if params["reverse"] else steps)
    return run, ((body, len(steps)),)


def _translate_cond(params: Any) -> tuple[Any, Any]:
    branches = list(map(translate, params["branches"]))
    programs = tuple((branch, 1 / len(branches)) for branch in branches)
    return functools.partial(_cond, branches), programs


_CONTROL = {"while": _translate_while, "scan": _translate_scan, "cond": _translate_cond}
