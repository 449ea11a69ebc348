"""Turns a model, a sample and a prior into weighted points, and answers questions from them.

A `Problem` is a posterior density. A method makes a `Source` of weighted points from it:

- `grid/` is quadrature, and all else that needs one or two parameters.
- `sobol/` is importance sampling on Sobol points, for any number of parameters.
- `samplers/` has the Markov chains, which run on either kind of problem.

`methods.py` chooses among them, and is the only module outside `grid/` here that imports it.
"""
