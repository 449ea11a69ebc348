"""Failures and records that are still to come, and their distributions given the parameters."""
