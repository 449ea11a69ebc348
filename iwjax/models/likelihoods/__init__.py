"""Log-likelihoods of rows of censored and truncated data: a general one, and two faster ones."""
