"""Soland's method: discrete priors on beta and gamma, and a conjugate gamma prior on alpha.

A *cell* is a pair of values of beta and gamma. Within a cell the posterior of alpha is a gamma
distribution, so the whole posterior is a finite mixture of gammas, and is known exactly.

`prior.py` has the prior, `cells.py` computes the mixture, and `source.py` puts questions to it.
Means and LINEX estimates have closed forms (`formulas.py`); other moments are in `moments.py`.
"""
