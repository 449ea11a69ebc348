"""Priors, by the names of the parameters."""
