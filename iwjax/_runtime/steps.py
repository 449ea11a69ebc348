"""How a computation is described to the runtime: as attempts, each a chain of steps.

A *step* is a pure `jax.numpy` function of one data set. An *attempt* is a last step, which returns
a value and its estimated error, with all the steps that it needs. For example, one attempt at a
quantile has three steps: place a 32 x 48 grid, weigh its nodes, and invert a CDF.

Each step is traced separately, so questions that share a step, such as the grid, share its tracing
and can share its result.
"""

import dataclasses
import enum
import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from iwjax._core.arrays import Array, Mask, Real

# The positions of the first two arguments of `refine`: what was fitted, and what is asked of it.
DATA, QUERY = 0, 1
SKIP = 100  # a starting level above every attempt, for a data set that needs none
FEW = 16  # the largest batch that counts as a few data sets


class Estimate(NamedTuple):
    """A value, which may be any pytree, and its estimated error."""

    value: Any
    error: Array


@dataclasses.dataclass(frozen=True)
class Step:
    """The call `function(*inputs, *options)` for one data set.

    Attributes:
        inputs: each is an earlier step, or the position of an argument of `refine`.
        options: hashable constants. Each set of them is traced separately.
        size: about the number of elements in its largest array, which decides how many data sets
            are run at once.
        is_formula: it is so cheap that it is interpreted even in a large batch.
        is_long: it loops so long, as a Markov chain can, that it is compiled even for one data set.
        is_frozen: its result is a constant to derivatives, as the position of a grid is. It is
            stored like that of a kept step.
        is_kept: a compiled batch stores its result, instead of recomputing it for each question.
        derivative_error: maps a derivative of its result to the relative error of that derivative.
        origin: for a step that `fused` made, the step whose result it gives.
    """

    function: Callable[..., Any]
    inputs: tuple["Step | int", ...] = (DATA, QUERY)
    options: tuple[Any, ...] = ()
    size: int = 1
    is_formula: bool = False
    is_long: bool = False
    is_frozen: bool = False
    is_kept: bool = False
    derivative_error: Callable[[Any], Real] | None = None
    origin: "Step | None" = None

    def chain(self) -> Iterator["Step"]:
        """Yield this step and every step that it needs."""
        yield self
        for earlier in self.inputs:
            if isinstance(earlier, Step):
                yield from earlier.chain()

    @functools.cached_property
    def needs_only_data(self) -> bool:
        """Whether its result is the same for every question to a data set."""
        return all(i.needs_only_data if isinstance(i, Step) else i == DATA for i in self.inputs)


class Use(enum.IntEnum):
    """Says which kinds of call make an attempt.

    A user's `jit` must compile every attempt, needed or not, so it gets only the essential ones.
    """

    ALWAYS = 0
    OUTSIDE_JIT = 1  # in a plain call, and under `grad` or `vmap` without `jit`
    PLAIN_ONLY = 2  # not under `jit`, `grad` or `vmap`


class Attempt(NamedTuple):
    """One way to compute an answer.

    Attributes:
        level: data sets whose starting level is higher skip it.
        step: its last step, which returns an `Estimate`, or a bare value that has no error.
        where: the data sets for which it is worth trying.
        between: it is tried only while the error so far is between these multiples of the
            tolerance. Only a plain call reads this and `where`.
    """

    level: int
    step: Step
    use: Use = Use.ALWAYS
    where: Mask = True
    between: tuple[float, float] = (1.0, np.inf)


class Attempts(NamedTuple):
    """The attempts for up to `FEW` data sets, and for a larger batch, each cheapest first.

    For a few data sets, tracing an attempt takes longer than running it. So their list usually
    skips the coarse attempts, which might have to be followed by a finer one.
    """

    few: Sequence[Attempt]
    batch: Sequence[Attempt]

    @classmethod
    def of(cls, *attempts: Attempt) -> "Attempts":
        """Return the same list for any number of data sets."""
        return cls(attempts, attempts)

    def for_size(self, data_sets: int) -> Sequence[Attempt]:
        """Return the list for so many data sets."""
        return self.few if data_sets <= FEW else self.batch

    def each(self, replacements: Callable[[Attempt], Iterable[Attempt]]) -> "Attempts":
        """Replace every attempt by any number of others."""
        return Attempts(*(tuple(new for old in own for new in replacements(old)) for own in self))

    def then(self, next_step: Callable[[Step], Step]) -> "Attempts":
        """Add a step to the end of every attempt."""
        return self.each(lambda attempt: [attempt._replace(step=next_step(attempt.step))])

    def only(self, is_wanted: Callable[[Attempt], bool]) -> "Attempts":
        """Keep some of the attempts."""
        return self.each(lambda attempt: filter(is_wanted, [attempt]))

    def followed_by(self, later: "Attempts") -> "Attempts":
        """Join two sets of attempts."""
        return Attempts((*self.few, *later.few), (*self.batch, *later.batch))


def evaluate(step: Step | int, values: dict[Step | int, Any]) -> Any:
    """Return a step's result, by calling its function and those of the steps that it needs.

    `values` holds the arguments by position, and collects the result of each step.
    """
    if step not in values:
        assert isinstance(step, Step)
        values[step] = step.function(*(evaluate(i, values) for i in step.inputs), *step.options)
    return values[step]


def fused(step: Step) -> Step:
    """Return a step with the same result, whose one function includes the steps that it needs.

    In a large batch, passing a grid through memory costs more than computing it again for each
    question. Only kept and frozen steps remain separate, as inputs of the new step.
    """
    inside = [step, *_inner_steps(step)]
    given = tuple(dict.fromkeys(x for each in inside for x in each.inputs if _is_kept(x)))
    inputs = tuple(fused(each) if isinstance(each, Step) else each for each in given)
    whole = dataclasses.replace(step, inputs=inputs, origin=step)
    if given == step.inputs:
        return whole
    size = max(each.size for each in inside)
    is_formula = all(each.is_formula for each in inside)
    return dataclasses.replace(
        whole, function=_at_once, options=(step, given), size=size, is_formula=is_formula
    )


def _is_kept(step: Step | int) -> bool:
    """Say whether an input stays outside a fused step."""
    return isinstance(step, int) or step.is_frozen or step.is_kept


def _inner_steps(step: Step) -> Iterator[Step]:
    """Yield the earlier steps that `fused` takes into this one."""
    for each in step.inputs:
        if isinstance(each, Step) and not _is_kept(each):
            yield from (each, *_inner_steps(each))


def _at_once(*inputs: Any) -> Any:
    """Evaluate a fused step. The last two inputs are its options, as `fused` sets them."""
    *values, step, given = inputs
    return evaluate(step, dict(zip(given, values, strict=True)))


def as_estimate(result: Any) -> Estimate:
    """Return a step's result as an `Estimate`. A bare value has an error of 0."""
    return result if isinstance(result, Estimate) else Estimate(result, np.zeros(()))


def missing(dtype: np.dtype) -> float:
    """Return the value that a data set gets if no attempt gives it one."""
    return np.nan if np.issubdtype(dtype, np.floating) else 0
