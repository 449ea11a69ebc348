"""Log-likelihoods of rows of censored and truncated data.

`defined.py` is for any family that `define` made. `gumbel.py`, for both Weibulls, and
`symmetric.py`, for the log-normal and the log-logistic, use their families' forms to be faster and
accurate in the far tails. All three sum over rows with `rows.py`.
"""
