"""Families of lifetime distributions, and `define`, which makes more.

A user meets a `Family` (`family.py`), which checks its arguments and works in plain times. The rest
of the package computes with the family's `Distribution` (`distribution.py`), which has only the
formulas, in log time. There are two kinds of each:

- Families with a location and a scale in log time: the Weibull, the inverse Weibull, the log-normal
  and the log-logistic. See `location_scale.py` and `log_location_scale.py`.
- Families that `define` makes from one function. See `defined.py` and `defined_distribution.py`.
"""

import importlib
from typing import Any

from iwjax.families.defined import define
from iwjax.families.inverse_weibull import InverseWeibull
from iwjax.families.log_logistic import LogLogistic
from iwjax.families.log_normal import LogNormal
from iwjax.families.weibull import Weibull

# Defining a family traces and checks it, so these are imported only when they are first used.
_DEFINED = {
    "BurrXII": "burr_xii",
    "Chen": "chen",
    "ExponentiatedWeibull": "exponentiated_weibull",
    "GeneralizedExponential": "generalized_exponential",
    "GeneralizedGamma": "generalized_gamma",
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
