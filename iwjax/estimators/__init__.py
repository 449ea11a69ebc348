"""The rivals of the posterior: maximum likelihood and its intervals."""
