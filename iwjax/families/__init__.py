"""Families of lifetime distributions, and `define`, which makes more."""

import importlib
from typing import Any

from iwjax.families.defined import define
from iwjax.families.inverse_weibull import InverseWeibull
from iwjax.families.log_logistic import LogLogistic
from iwjax.families.log_normal import LogNormal
from iwjax.families.weibull import Weibull

# Defining a family traces and checks it, so each waits in its module until it is used.
_DEFINED = {
    "BurrXII": "burr_xii",
    "Chen": "chen",
    "GeneralizedExponential": "generalized_exponential",
    "Gompertz": "gompertz",
}
__all__ = ["InverseWeibull", "LogLogistic", "LogNormal", "Weibull", "define"]
__all__ += _DEFINED


def __getattr__(name: str) -> Any:
    if name not in _DEFINED:
        raise AttributeError(f"module 'iwjax.families' has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_DEFINED[name]}"), name)


def __dir__() -> list[str]:
    return __all__
