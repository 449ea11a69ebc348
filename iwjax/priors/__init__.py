"""Priors, by the names of the parameters.

`marginals.py` has the priors on one parameter that users write, and `forms.py` the log densities
that they become. A `Prior` (`prior.py`) holds one for each name. `stated.py` turns whatever a user
gave `fit` into a `Prior` that suits the family.
"""
