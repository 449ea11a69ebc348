"""Which ways to try, in order, for a question about one variable's distribution."""

from typing import Any, Literal

from iwjax.batching.rungs import Rung, Step
from iwjax.model.priors import Atoms
from iwjax.model.quantities import Quantity, Shape
from iwjax.numerics.arrays import Array
from iwjax.numerics.struct import Struct, vector
from iwjax.posterior.cdfs import along_either, along_rows, along_shape, along_u, by_weighted_sum
from iwjax.posterior.drawn import DrawnMarginal
from iwjax.posterior.empirical import EmpiricalMarginal
from iwjax.posterior.inversion import SmoothMarginal
from iwjax.posterior.passage import OrderLaw, Passage
from iwjax.posterior.weighted import Fitted, Weighted

# The methods that every marginal has.
Question = Literal["probability", "density", "quantiles", "shortest"]
# A way to a smooth CDF, or a kind of marginal that has none.
Method = Any
_STEPPED = (EmpiricalMarginal, DrawnMarginal)
# How many times a method widens the table of points.
_WIDTHS: dict[Method, int] = {by_weighted_sum: 2, along_either: 8}


class Probabilities(Struct):
    """The argument of "quantiles": several that share one pass over the points."""

    p: Array = vector()


def put(marginal: Any, question: Question, argument: Any) -> tuple[Array, Array]:
    return getattr(marginal, question)(argument.p if question == "quantiles" else argument)


def marginal_ladder(
    fitted: Fitted, variable: Quantity | Passage, question: Question
) -> tuple[Rung, ...]:
    """Its query is the pair (variable, argument)."""
    ways = _passage_ways if isinstance(variable, Passage) else _quantity_ways
    rungs = []
    for level, method in ways(fitted, variable):  # type: ignore[arg-type]
        if method in _STEPPED and question == "density":
            raise ValueError("This quantity takes only separate values, so it has no density.")
        answer = Step(_answer, method, question)
        if method is along_shape:
            rungs.append(fitted.source.shape_rung(level, answer))
        else:
            rungs.append(fitted.source.rung(level, answer, _WIDTHS.get(method, 1)))
    return tuple(rungs)


def _answer(
    weighted: Weighted, query: tuple[Any, Array], method: Method, question: Question
) -> tuple[Array, Array]:
    variable, argument = query
    if method in _STEPPED:
        return put(method.of(weighted, variable), question, argument)
    return put(SmoothMarginal.of(weighted, variable, method), question, argument)


def _quantity_ways(fitted: Fitted, quantity: Quantity) -> list[tuple[int, Method]]:
    has_atoms = isinstance(fitted.problem.prior.shape, Atoms)
    if not fitted.source.is_grid:
        return [
            (0, EmpiricalMarginal if has_atoms and isinstance(quantity, Shape) else DrawnMarginal)
        ]
    if isinstance(quantity, Shape):
        return [(level, EmpiricalMarginal if has_atoms else along_shape) for level in range(4)]
    if not quantity.is_linear:
        return [(2, along_either), (3, along_either)]
    if has_atoms:
        return [(level, along_u) for level in (0, 2, 3)]
    return [
        (0, along_u),
        (0, along_rows),
        (1, along_u),
        (1, along_rows),
        (2, along_either),
        (3, along_either),
    ]


def _passage_ways(fitted: Fitted, passage: Passage) -> list[tuple[int, Method]]:
    """A middle rank of many units is sharp given the parameters, too sharp for a plain sum."""
    if not fitted.source.is_grid:
        return [(0, by_weighted_sum)]
    plan = passage.law.plan if isinstance(passage.law, OrderLaw) else "few"
    if plan == "many":
        first = along_u if passage.is_linear else by_weighted_sum
        return [(0, first), (1, first), (2, along_either), (3, along_either), (3, by_weighted_sum)]
    ways: list[tuple[int, Method]] = [(0, by_weighted_sum), (1, by_weighted_sum)]
    if plan == "few" and passage.is_linear:
        ways = [ways[0], (0, along_u), ways[1], (1, along_u)]
    return [*ways, (3, by_weighted_sum), (3, along_either)]
