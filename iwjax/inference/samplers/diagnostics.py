"""R-hat and effective sample sizes (Vehtari et al., 2021), computed by BlackJAX.

Each chain is split into its two halves, so that a drift within a chain shows as disagreement
between chains. One chain is therefore enough, but it needs four draws or more.

The functions import BlackJAX when they are called, because that takes a second and a fit by
quadrature does not need it.
"""

from typing import NamedTuple

from iwjax._core.arrays import Array


class Mixing(NamedTuple):
    """The rank-normalised diagnostics of Markov chains.

    Attributes:
        rhat: the larger of the R-hats of the draws and of their distances from the median.
        ess_bulk: the effective sample size for the centre of the distribution.
        ess_tail: the smaller of the effective sample sizes for the 5% and 95% quantiles.
    """

    rhat: Array
    ess_bulk: Array
    ess_tail: Array


def worst_mixing(draws: Array) -> Mixing:
    """Return the worst value of each diagnostic, for draws with axes (variables, chains, draws)."""
    from blackjax.diagnostics import ess_bulk, ess_tail, rhat

    axes = {"chain_axis": 1, "sample_axis": 2}
    return Mixing(
        rhat(draws, **axes).max(), ess_bulk(draws, **axes).min(), ess_tail(draws, **axes).min()
    )


def effective_size(draws: Array) -> Array:
    """Return how many independent draws would estimate the mean as precisely as these do.

    The draws have axes (chains, draws). If no chain moves, the result is 0.
    """
    from blackjax.diagnostics import effective_sample_size

    return effective_sample_size(_halves(draws))


def split_rhat(draws: Array) -> Array:
    """Return the R-hat of draws with axes (..., chains, draws), without rank normalisation."""
    from blackjax.diagnostics import potential_scale_reduction

    return potential_scale_reduction(_halves(draws), chain_axis=-2, sample_axis=-1)


def _halves(draws: Array) -> Array:
    """Return each half of a chain as a chain. A chain of odd length loses its first draw."""
    *others, chains, length = draws.shape
    return draws[..., length % 2 :].reshape(*others, 2 * chains, length // 2)
