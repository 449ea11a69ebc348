"""Turns a model, a sample and a prior into weighted points, and answers questions from them.

A `Problem` (`problem.py`) is a posterior density. A method makes from it a `Source` (`fitted.py`)
of `WeightedPoints` (`weighted.py`):

- `grid/` is quadrature, and all else that needs one or two parameters.
- `sobol/` is importance sampling on Sobol points, for any number of parameters.
- `samplers/` has the Markov chains, which run on either kind of problem, and the draws.

`methods.py` chooses among them, and is the only other module here that imports `grid/`.

Questions go to the weighted points, and every answer comes with its estimated error. `moments.py`
and `expectation.py` give means and variances. `marginals/` gives probabilities, densities,
quantiles and shortest intervals.
"""
