"""Bayesian inference and prediction for Weibull and inverse Weibull lifetimes, in JAX."""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Names load on first use, so that the command can print its help without importing JAX.
_PUBLIC = {
    "model.families": ("InverseWeibull", "Weibull"),
    "model.sample": ("Sample",),
    "model.schemes": (
        "Complete",
        "HybridType1",
        "HybridType2",
        "LowerRecords",
        "MidType2",
        "MultiplyType2",
        "ProgressiveType2",
        "Type1",
        "Type2",
        "UpperRecords",
    ),
    "model.priors": ("Discrete", "Fixed", "Gamma", "LogDensity", "LogNormal", "Prior", "Uniform"),
    "model.quantities": ("BLife", "Hazard", "Reliability"),
    "model.log_posterior": ("log_likelihood", "log_posterior"),
    "model.status": ("AnswerWarning", "NoAnswerError", "Status"),
    "posterior.losses": (
        "Absolute",
        "AsymmetricLinear",
        "Entropy",
        "GeneralEntropy",
        "Linex",
        "Squared",
    ),
    "posterior.posterior": ("Posterior",),
    "posterior.predictive": ("Predictive", "PredictiveCount"),
    "posterior.targets": ("FailuresWithin", "Future", "NextRecord", "Remaining"),
    "inference.fit": ("fit",),
    "inference.mle": ("MaximumLikelihood", "mle"),
}
_MODULE_OF = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = sorted([*_MODULE_OF, "datasets"])


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return importlib.import_module("iwjax.datasets")
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'iwjax' has no attribute {name!r}")
    value = getattr(importlib.import_module(f"iwjax.{_MODULE_OF[name]}"), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return __all__
