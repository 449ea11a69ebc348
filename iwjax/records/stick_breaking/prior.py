"""Truncated Dirichlet and Pitman-Yor priors on each unit's beta and gamma."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from iwjax._core.arrays import Array, as_float, namespace
from iwjax._core.checks import Rule, as_whole, enforce, positive
from iwjax._core.struct import Struct, replace, static
from iwjax.families.parameters import Support
from iwjax.priors.marginals import Gamma
from iwjax.records.model import ExponentiatedModel


class _Sticks(Struct):
    """The hyperparameters of the weights, which the two measures share."""

    concentration: Array
    discount: Array


class StickBreakingPrior(Struct, init=False):
    """A prior under which all units share alpha, and each has its own beta and gamma.

    Each unit draws its beta from one random discrete distribution, and its gamma from another.
    Value k of a distribution takes a share Beta(1 - discount, concentration + k discount) of the
    probability that is left, and the last takes it all. Hyperparameters may be arrays: a batch.

    Args:
        alpha: the prior on alpha.
        beta, gamma: the base measures, from which each distribution draws its values.
        concentration: above minus the discount.
        discount: 0 for the Dirichlet process, or up to 1 for the Pitman-Yor.
        atoms: the number of values in each distribution. With 1 all units are alike.
    """

    alpha: Gamma
    beta: Gamma
    gamma: Gamma
    concentration: Array
    discount: Array
    atoms: int = static()

    _supports: ClassVar[dict[str, Support]] = dict(ExponentiatedModel().supports)

    def __init__(
        self,
        alpha: Gamma,
        beta: Gamma,
        gamma: Gamma,
        *,
        concentration: ArrayLike = 1.0,
        discount: ArrayLike = 0.0,
        atoms: int = 16,
    ) -> None:
        for name, part in (("alpha", alpha), ("beta", beta), ("gamma", gamma)):
            if not isinstance(part, Gamma):
                raise ValueError(f"{name} must be a prior such as Gamma(2, 1), not {part!r}")
        self._set(alpha=alpha, beta=beta, gamma=gamma, atoms=as_whole(atoms, "atoms", 1))
        self._set(concentration=as_float(concentration, "concentration"))
        self._set(discount=as_float(discount, "discount"))
        _ = self.batch_shape
        enforce(self.rules())

    def rules(self) -> Iterator[Rule]:
        """Yield what the hyperparameters must satisfy."""
        for name in ("alpha", "beta", "gamma"):
            part = getattr(self, name)
            yield positive(part.a, f"The prior on {name} must be proper: its a")
            yield positive(part.b, f"The prior on {name} must be proper: its b")
        theta, d = self.concentration, self.discount
        yield Rule((d >= 0) & (d < 1), "discount must be at least 0 and below 1, not {}", (d,))
        complaint = "concentration must be finite and above -discount, not {} with discount {}"
        yield Rule((theta > -d) & (theta < np.inf), complaint, (theta, d))

    def truncation_error(self, units: ArrayLike) -> Array:
        """Return a bound on the total variation from the model with infinitely many atoms.

        It covers the joint distribution of the parameters and the lifetimes of so many `units`.
        The two models agree unless one of the 2 * units labels passes `atoms`. If one label does so
        with probability r, then by Jensen's inequality none does with probability at least
        (1 - r)^(2 units). Ishwaran and James (2001) argue likewise.
        """
        count = as_float(units, "units")
        enforce([Rule(count >= 0, "units must not be negative, not {}", (count,))])
        xp, d = namespace(self, count), self.discount[..., None]
        rest = self.concentration[..., None] + d * np.arange(1, self.atoms + 1)
        beyond = (rest / (rest + 1 - d)).prod(-1)
        return -xp.expm1(2 * count * xp.log1p(-beyond))

    # Sensitivity analysis names and changes hyperparameters through these, as it does a `Prior`'s.

    @property
    def _parts(self) -> dict[str, Any]:
        sticks = _Sticks(self.concentration, self.discount)
        return {"alpha": self.alpha, "beta": self.beta, "gamma": self.gamma, "sticks": sticks}

    def __getitem__(self, name: str) -> Struct:
        return self._parts[name]

    __iter__ = None  # or Python would iterate through `__getitem__`

    def _with(self, parts: Mapping[str, Any]) -> Self:
        """Return a copy with some parts replaced, unchecked."""
        fields = self._parts | dict(parts)
        sticks = fields.pop("sticks")
        return replace(self, **fields, concentration=sticks.concentration, discount=sticks.discount)
