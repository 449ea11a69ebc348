"""Families, samples, schemes, priors and the log-posterior."""
