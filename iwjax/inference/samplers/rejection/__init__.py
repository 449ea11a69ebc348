"""Exact, independent draws from log-concave densities."""
