"""A computation for one data set, as steps that each become a kernel."""

import dataclasses
import enum
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from iwjax._core.arrays import Array, Mask, Real

DATA, QUERY = 0, 1
SKIP = 100  # a starting level above every attempt
FEW, HUGE = 16, 20_000  # data sets
LARGE = 1 << 10  # the size of a step from which threads gain more than Python's lock costs them


class Estimate(NamedTuple):
    """A pytree, and its estimated relative error. NaN and inf where nothing has run."""

    value: Any
    error: Array


@dataclasses.dataclass(frozen=True)
class Step:
    """`function(*inputs, *options)`, where an input is an earlier step or an argument's position.

    `size` is the number of elements in its largest array, and `passes` how often it goes over
    them, if that is a great many times; 0 is for a formula so short that it is never compiled.
    A step that `is_frozen` carries no derivatives. Even a huge batch keeps its result, as it does
    that of a step that `is_kept`. `slope_error` maps a derivative of the step's result to its
    relative error. If it was `fused`, its `origin` is the step whose result it gives.
    """

    function: Callable[..., Any]
    inputs: tuple["Step | int", ...] = (DATA, QUERY)
    options: tuple[Any, ...] = ()
    size: int = 1
    passes: int = 1
    is_frozen: bool = False
    is_kept: bool = False
    slope_error: Callable[[Any], Real] | None = None
    origin: "Step | None" = None

    def chain(self) -> Iterator["Step"]:
        """This step, and all that it needs."""
        yield self
        for earlier in self.inputs:
            if isinstance(earlier, Step):
                yield from earlier.chain()

    @functools.cached_property
    def needs_only_data(self) -> bool:
        return all(i.needs_only_data if isinstance(i, Step) else i == DATA for i in self.inputs)


def evaluate(step: Step | int, values: dict[Step | int, Any]) -> Any:
    """Trace a step. `values` holds the arguments, and collects the result of each step."""
    if step not in values:
        assert isinstance(step, Step)
        values[step] = step.function(*(evaluate(i, values) for i in step.inputs), *step.options)
    return values[step]


def fused(step: Step) -> Step:
    """The same result, with the steps that are not worth keeping inside the kernels that need them.

    For a huge batch, laying a grid again is cheaper than passing it through memory.
    """
    inside = [step, *_inner_steps(step)]
    given = tuple(dict.fromkeys(x for each in inside for x in each.inputs if _is_kept(x)))
    inputs = tuple(fused(each) if isinstance(each, Step) else each for each in given)
    whole = dataclasses.replace(step, inputs=inputs, origin=step)
    if given == step.inputs:
        return whole
    size, passes = (max(getattr(each, name) for each in inside) for name in ("size", "passes"))
    return dataclasses.replace(
        whole, function=_at_once, options=(step, given), size=size, passes=passes
    )


def _is_kept(step: Step | int) -> bool:
    return isinstance(step, int) or step.is_frozen or step.is_kept


def _inner_steps(step: Step) -> Iterator[Step]:
    for each in step.inputs:
        if isinstance(each, Step) and not _is_kept(each):
            yield from (each, *_inner_steps(each))


def _at_once(*inputs: Any) -> Any:
    *values, step, given = inputs
    return evaluate(step, dict(zip(given, values, strict=True)))


class Attempt(NamedTuple):
    """One way to an answer. Data sets that are known to need more than `level` skip it. So do
    those of a plain call, except `where` it is worth trying, and while their error so far lies
    `between` two multiples of the tolerance."""

    level: int
    step: Step
    where: Mask = True
    between: tuple[float, float] = (1.0, np.inf)


class Workload(enum.Enum):
    """How many data sets lie ahead. A few are worth no kernel that only saves running time."""

    FEW = enum.auto()
    MANY = enum.auto()
    HUGE = enum.auto()
    # Under the user's `jit`, where every attempt is compiled, needed or not.
    FEW_STAGED = enum.auto()
    MANY_STAGED = enum.auto()

    @classmethod
    def of(cls, data_sets: float) -> "Workload":
        return cls.FEW if data_sets <= FEW else cls.MANY if data_sets < HUGE else cls.HUGE


# The attempts to make for a workload, from the cheapest to the most careful.
Plan = Callable[[Workload], Sequence[Attempt]]


def as_estimate(result: Any) -> Estimate:
    """A result that says nothing of its error has none."""
    return result if isinstance(result, Estimate) else Estimate(result, np.zeros(()))


def missing(dtype: np.dtype) -> float:
    """What stands where nothing has run."""
    return np.nan if np.issubdtype(dtype, np.floating) else 0
