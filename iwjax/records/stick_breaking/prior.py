"""Truncated Dirichlet and Pitman-Yor priors on each unit's beta and gamma."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from iwjax._core.arrays import Array, as_float, namespace
from iwjax._core.checks import Rule, as_whole, enforce, positive
from iwjax._core.struct import Struct, static
from iwjax.priors.marginals import Gamma


class StickBreakingPrior(Struct, init=False):
    """All units share alpha. Each draws its beta from one random law, and its gamma from another.

    Value k of a law takes a share Beta(1 - discount, concentration + k discount) of the
    probability that is left, and the last takes it all. Hyperparameters may be arrays: a batch.

    Args:
        alpha: the prior on alpha.
        beta, gamma: the base measures, from which each law draws its values.
        concentration: above minus the discount.
        discount: 0 for the Dirichlet process, or up to 1 for the Pitman-Yor.
        atoms: the number of values in each law. With 1 all units are alike.
    """

    alpha: Gamma
    beta: Gamma
    gamma: Gamma
    concentration: Array
    discount: Array
    atoms: int = static()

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
        """What the hyperparameters must satisfy."""
        for name in ("alpha", "beta", "gamma"):
            part = getattr(self, name)
            yield positive(part.a, f"The prior on {name} must be proper: its a")
            yield positive(part.b, f"The prior on {name} must be proper: its b")
        theta, d = self.concentration, self.discount
        yield Rule((d >= 0) & (d < 1), "discount must be at least 0 and below 1, not {}", (d,))
        complaint = "concentration must be finite and above -discount, not {} with discount {}"
        yield Rule((theta > -d) & (theta < np.inf), complaint, (theta, d))

    def truncation_error(self, units: ArrayLike) -> Array:
        """A bound on the total variation between this model and the one with endless atoms.

        It covers the joint law of the parameters and the lifetimes of so many `units`. The two
        agree unless one of the 2 * units labels passes `atoms`. If one label does so with
        chance r, then by Jensen's inequality none does with chance (1 - r)^(2 units) or more.
        Ishwaran and James (2001) argue likewise.
        """
        count = as_float(units, "units")
        enforce([Rule(count >= 0, "units must not be negative, not {}", (count,))])
        xp, d = namespace(self, count), self.discount[..., None]
        rest = self.concentration[..., None] + d * np.arange(1, self.atoms + 1)
        beyond = (rest / (rest + 1 - d)).prod(-1)
        return -xp.expm1(2 * count * xp.log1p(-beyond))
