"""Soland's discrete prior, under which the posterior is a mixture of gammas."""
