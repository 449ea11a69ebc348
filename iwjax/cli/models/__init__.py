"""`iwjax fit` for the models of `iwjax.models`.

`request.py` turns the flags into a model and a prior. `output.py` fits it, and joins what all
models show to what is particular to each: `stresses.py`, `groups.py` and `others.py`. `checks.py`
compares a regression with separate fits.
"""
