"""Answers questions about one variable's posterior distribution, from any weighted points.

The questions are a probability, a density, quantiles and the shortest interval. Each answer comes
with its estimated error. `methods.py` turns the ways of answering into attempts:

- `inversion` answers from a smooth CDF, and `shortest` finds that CDF's shortest interval.
- `empirical` answers from sorted values, and `drawn` adds derivatives to that for draws.
- `counts` answers for the number of failures among survivors.
"""
