"""Dirichlet and Pitman-Yor priors, under which each unit has parameters of its own."""
