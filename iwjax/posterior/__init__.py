"""Estimates, intervals and predictions from weighted points.

A `Posterior` (`posterior.py`) turns a user's question into a variable or a moment, and puts it to
the points of whichever method made the fit. Questions about one variable's distribution go through
`marginal.py`, whether the variable is a quantity or a prediction (`prediction/`).
"""
