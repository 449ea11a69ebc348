"""`define`, which makes a model from a function that gives each row's distribution."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array
from iwjax._core.closure import Closure, argument_names
from iwjax._core.struct import static
from iwjax.data.covariates import Column, listed
from iwjax.data.sample import Sample
from iwjax.families.defined import as_supports
from iwjax.families.distribution import Distribution
from iwjax.families.family import Family, check_distribution, is_fittable
from iwjax.families.parameters import Parameters, Support
from iwjax.models.one_sample import scattered_guesses, typical_log_time
from iwjax.models.row_model import RowModel


class UserModel(RowModel, init=False):
    """The result of `define`.

    The user's function returns a distribution, which is a pytree of numbers. Each of those numbers
    is kept as a `Closure` of the function's arguments.
    """

    _ranges: tuple[tuple[str, Support], ...] = static()
    _arguments: tuple[str, ...] = static()
    _family: type[Family] = static()
    _fields: Family  # a distribution that has a closure in place of each number

    def __init__(self, supports: Mapping[str, Support], function: Callable[..., Family]) -> None:
        arguments = tuple(argument_names(function))
        if missing := [name for name in supports if name not in arguments]:
            raise ValueError(f"The function must have an argument called {missing[0]}.")
        seen: list[Any] = []

        def leaf(index: int) -> Closure:
            def number(*values: Array) -> Array:
                distribution = function(*values)
                check_distribution(distribution)
                seen.append(jax.tree.map(lambda _: 0, distribution))
                return jax.tree.leaves(distribution)[index]

            return Closure.of(number, len(arguments), function).with_snapshot()

        first, form = leaf(0), seen.pop()
        if not is_fittable(type(form)):
            raise ValueError(
                "The function must return a distribution of a family, such as Weibull."
            )
        leaves, structure = jax.tree.flatten(form)
        fields = jax.tree.unflatten(structure, [first, *map(leaf, range(1, len(leaves)))])
        self._create(_ranges=tuple(supports.items()), _arguments=arguments, _fields=fields)
        self._set(_family=type(form))

    @property
    def supports(self) -> Mapping[str, Support]:
        return dict(self._ranges)

    @property
    def family(self) -> type[Family]:
        return self._family

    @property
    def covariates(self) -> tuple[str, ...]:
        return tuple(name for name in self._arguments if name not in self.supports)

    @property
    def closures(self) -> list[Closure]:
        """The traced function, as a closure for each number of the distribution."""
        return jax.tree.leaves(self._fields, is_leaf=_is_closure)

    @property
    def spreads(self) -> tuple[str, ...]:
        """The parameters that enter a location-scale family's shape, which is its first number."""
        jaxpr = self.closures[0].program.jaxpr
        needed = {id(result) for result in jaxpr.outvars}
        for equation in reversed(jaxpr.eqns):
            if needed & set(map(id, equation.outvars)):
                needed |= set(map(id, equation.invars))
        pairs = zip(self._arguments, jaxpr.invars, strict=True)
        return tuple(name for name, argument in pairs if id(argument) in needed)

    def encoded(self, covariates: Mapping[str, Column], needed: Any = True) -> dict[str, Array]:
        return {name: column.numbers("for your function") for name, column in covariates.items()}

    def distribution(self, parameters: Parameters) -> Distribution:
        values = {name: own.constrain(parameters[name]) for name, own in self._ranges}
        arguments = [(values | (self._conditions or {}))[name] for name in self._arguments]
        life = jax.tree.map(lambda number: number(*arguments), self._fields, is_leaf=_is_closure)
        return life._distribution()

    def guess(self, sample: Sample) -> Parameters:
        """Return scattered starting points. In half of them, most parameters are 0 or 1.

        A coefficient's term may be large, so that any other value would overflow.
        """
        guess, random = scattered_guesses(self.supports, sample), np.random.default_rng(1)
        log_time = typical_log_time(sample)

        def with_zeros(x: Array) -> Array:
            plain = log_time * (random.random(len(x)) < 1 / len(guess))
            return jnp.where(np.arange(len(x)) % 2, x, plain)

        return {name: with_zeros(x) for name, x in guess.items()}

    def __repr__(self) -> str:
        return f"Model({listed(self.supports)})"


def _is_closure(node: Any) -> bool:
    return isinstance(node, Closure)


def define(
    parameters: Sequence[str] | Mapping[str, str], function: Callable[..., Family]
) -> UserModel:
    """Return a model of your own, to use wherever a `Regression` can be used.

    By default each prior is flat: in the logarithm of a positive parameter, and in a real one.

    Args:
        parameters: a list of the names of positive parameters; or a dict from names to "positive"
            or "real". There may be 1 to 12.
        function: returns one row's distribution, with `jax.numpy`. Its arguments are named after
            the parameters and the covariates, in any order, and each is a single number.

    >>> import iwjax as iw
    >>> wear = iw.models.define(["k"], lambda k, load: iw.Weibull(1.0, scale=k / load))
    >>> print(f"{iw.mle(iw.Sample([8.0, 2.0], covariates={'load': [1, 3]}), wear).k:.3f}")
    7.000
    """
    if not callable(function) or inspect.isclass(function):
        raise ValueError(f"Expected a function that returns a distribution, not {function!r:.80}")
    return UserModel(as_supports(parameters), function)
