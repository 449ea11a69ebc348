"""Runs a traced function with NumPy, so that small jobs do not wait for the compiler.

- `program.py` translates a jaxpr into a list of NumPy calls, and runs them.
- `primitives.py` has the NumPy function for each of JAX's primitives.
- `supported.py` says when that function is known to give XLA's result. XLA runs anything else.
"""
