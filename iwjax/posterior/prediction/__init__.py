"""Failures and records that are still to come."""
