"""Translates between a model's named parameters and the grid's two axes, the shape and u."""

import enum
from typing import Any

import jax.numpy as jnp

from iwjax._core.arrays import Array, Real
from iwjax._core.struct import Struct, replace, static
from iwjax.families.gumbel import Gumbel
from iwjax.families.log_location_scale import Law, LogLocationScale
from iwjax.families.parameters import Parameters, Support
from iwjax.models.model import Model, Points
from iwjax.models.one_sample import law_of
from iwjax.models.quantities import BLife, Parameter, StandardReliability
from iwjax.models.variables import Logarithm, Quantity
from iwjax.priors.marginals import Atoms, Discrete, Fixed, Gamma
from iwjax.priors.prior import Prior, fixed_values


class Kind(enum.Enum):
    """How a quantity depends on the two axes, which decides the methods that suit it.

    All kinds but `OTHER` have a coordinate that is linear in u, for a given shape.
    """

    SHAPE = enum.auto()  # the outer parameter
    SIGMA = enum.auto()  # its reciprocal
    FIXED = enum.auto()  # a parameter that is on neither axis
    RATE = enum.auto()  # the inner parameter
    LOG_RATE = enum.auto()
    LIFE = enum.auto()  # the scale, or a B-life
    LOG_LIFE = enum.auto()
    RELIABILITY = enum.auto()
    OTHER = enum.auto()

    @property
    def is_constant_in_u(self) -> bool:
        """Whether the quantity is free of u, so that the shape's marginal is enough for it."""
        return self in (Kind.SHAPE, Kind.SIGMA, Kind.FIXED)


_LOCATION_SCALE_KINDS = {
    "sigma": Kind.SIGMA,
    "log_rate": Kind.LOG_RATE,
    "scale": Kind.LIFE,
    "mu": Kind.LOG_LIFE,
}


class Parametrisation(Struct):
    """Which of a model's parameters lie on the grid's two axes.

    For a location-scale model, u is log z at the log time `centre`. For any other it is the
    logarithm of the inner parameter.

    Attributes:
        fixed: a defined family's parameters that the prior fixes.
        outer: the parameter that serves as the shape, or None if only one is free.
        inner: the parameter that u stands for.
    """

    model: Model
    fixed: Parameters
    outer: str | None = static()
    inner: str = static()

    @classmethod
    def of(cls, model: Model, prior: Prior) -> "Parametrisation | None":
        """Return the axes for this prior, or None if a grid cannot serve it.

        A grid takes at most two free parameters, both positive. One with a `Discrete` prior is the
        outer one.
        """
        if law_of(model) is not None:
            return cls(model, {}, "shape", "rate")
        parts = prior._parts
        discrete = [name for name, part in parts.items() if isinstance(part, Discrete)]
        continuous = [name for name, part in parts.items() if not isinstance(part, Atoms)]
        *outer, inner = free = discrete + continuous
        if len(free) > 2 or any(model.supports[name] is Support.REAL for name in free):
            return None
        return cls(model, fixed_values(prior), outer[0] if outer else None, inner)

    @property
    def law(self) -> Law | None:
        """The family, if it has a location and a scale in log time."""
        return law_of(self.model)

    @property
    def direction(self) -> float:
        """1 if z rises with time, -1 if it falls, and 0 if there is no z."""
        return 0.0 if self.law is None else self.law.direction

    @property
    def has_gamma_rate(self) -> bool:
        """Whether e^u is roughly gamma given the shape, as it is for the two Weibull families."""
        return self.law is not None and issubclass(self.law, Gumbel)

    @property
    def reach(self) -> float:
        """How far from its first guess a search for u may go."""
        return 600.0 if self.law is None else 1e9

    def points(
        self, log_shape: Array, shape: Array, u: Array, centre: Real, split: Any = None
    ) -> Points:
        """Return the model's parameters and distribution at these nodes."""
        if self.law is None:
            outer = {} if self.outer is None else {self.outer: log_shape}
            return self.model.points({**self.fixed, **outer, self.inner: u})
        distribution = self.law(log_shape, shape, u, centre, split)
        return Points({"shape": log_shape, "rate": distribution.log_z(0.0)}, distribution)

    def nodes_of(self, parameters: Parameters, centre: Real) -> tuple[Array, Array]:
        """Return the log shape and u of these parameters."""
        inner = parameters[self.inner]
        log_shape = jnp.zeros_like(inner) if self.outer is None else parameters[self.outer]
        return log_shape, inner + self.direction * jnp.exp(log_shape) * centre

    def exp_inner(self, points: Points) -> Array:
        """Return the inner parameter itself, not its logarithm, reusing the `split` of e^u."""
        distribution = points.distribution
        if isinstance(distribution, LogLocationScale):
            return distribution.exp_u_plus(distribution.shift_to(0.0))
        return jnp.exp(points.parameters[self.inner])

    def on_axes(self, prior: Prior) -> Prior:
        """Return the prior with the parts for the two axes alone, as "shape" and "rate"."""
        if self.law is not None:
            return prior
        parts = Fixed(1.0) if self.outer is None else prior[self.outer], prior[self.inner]
        return replace(prior, _marginals=parts, _supports=Prior(*[Gamma(0, 0)] * 2)._supports)

    def kind(self, variable: Any) -> Kind:
        """Return how a variable lies on the grid."""
        if isinstance(variable, Parameter):
            if variable.name in (self.outer, self.inner):
                return Kind.SHAPE if variable.name == self.outer else Kind.RATE
            return Kind.FIXED if self.law is None else _LOCATION_SCALE_KINDS[variable.name]
        if self.law is None:
            return Kind.OTHER
        if isinstance(variable, Logarithm) and self.kind(variable.quantity) is Kind.LIFE:
            return Kind.LOG_LIFE
        if isinstance(variable, BLife | StandardReliability):
            return Kind.LIFE if isinstance(variable, BLife) else Kind.RELIABILITY
        return Kind.OTHER

    def may_level_off(self, variable: Any) -> bool:
        """Return whether the variable may tend to a finite limit along u.

        Some columns then never reach a given value, which leaves a kink in a sum over the shapes.
        """
        return isinstance(variable, Quantity) and self.kind(variable) is Kind.OTHER


class GridCoordinates(Struct):
    """The `Coordinates` whose position is (log shape, u)."""

    parametrisation: Parametrisation
    centre: Array

    def points(self, position: Array) -> Points:
        """Return the parameters at a position."""
        return self.parametrisation.points(
            position[0], jnp.exp(position[0]), position[1], self.centre
        )
