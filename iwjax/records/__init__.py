"""Seo and Kim's (2014) models for lower records of the exponentiated inverse Weibull.

`model.py` has the model, and `mle.py` its MLE. It has two Bayesian analyses: `soland`, which is
exact, and `stick_breaking`, in which the units may differ.
"""
