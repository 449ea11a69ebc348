"""Numerical tools that know nothing of lifetimes."""
