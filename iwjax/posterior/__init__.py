"""Estimates, intervals and predictions from weighted points."""
