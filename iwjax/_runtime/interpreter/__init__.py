"""Runs a traced function with NumPy, so that small jobs do not wait for the compiler."""
