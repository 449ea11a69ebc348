"""Priors, the posterior density, its propriety, and the quantities to ask about."""
