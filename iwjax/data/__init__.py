"""Samples, the censoring schemes that produce them, and nonparametric estimates of the CDF."""
