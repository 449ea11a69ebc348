"""The public names. Everything else in the package may change between releases."""

import iwjax.datasets as datasets
from iwjax.inference.adaptive import ExactDraws, adaptive_rejection
from iwjax.inference.fit import fit
from iwjax.inference.mle import MaximumLikelihood, mle
from iwjax.model.families import InverseWeibull, Weibull
from iwjax.model.log_posterior import log_likelihood, log_posterior
from iwjax.model.priors import Discrete, Fixed, Gamma, LogDensity, LogNormal, Prior, Uniform
from iwjax.model.quantities import BLife, Hazard, Reliability
from iwjax.model.sample import Sample
from iwjax.model.schemes import (
    Complete,
    HybridType1,
    HybridType2,
    LowerRecords,
    MidType2,
    MultiplyType2,
    ProgressiveType2,
    Type1,
    Type2,
    UpperRecords,
)
from iwjax.model.status import AnswerWarning, NoAnswerError, Status
from iwjax.posterior.draws import Diagnostics
from iwjax.posterior.losses import (
    Absolute,
    AsymmetricLinear,
    Entropy,
    GeneralEntropy,
    Linex,
    Squared,
)
from iwjax.posterior.posterior import Posterior
from iwjax.posterior.predictive import Predictive, PredictiveCount
from iwjax.posterior.targets import FailuresWithin, Future, NextRecord, Remaining

__all__ = [
    "Absolute",
    "AnswerWarning",
    "AsymmetricLinear",
    "BLife",
    "Complete",
    "Diagnostics",
    "Discrete",
    "Entropy",
    "ExactDraws",
    "FailuresWithin",
    "Fixed",
    "Future",
    "Gamma",
    "GeneralEntropy",
    "Hazard",
    "HybridType1",
    "HybridType2",
    "InverseWeibull",
    "Linex",
    "LogDensity",
    "LogNormal",
    "LowerRecords",
    "MaximumLikelihood",
    "MidType2",
    "MultiplyType2",
    "NextRecord",
    "NoAnswerError",
    "Posterior",
    "Predictive",
    "PredictiveCount",
    "Prior",
    "ProgressiveType2",
    "Reliability",
    "Remaining",
    "Sample",
    "Squared",
    "Status",
    "Type1",
    "Type2",
    "Uniform",
    "UpperRecords",
    "Weibull",
    "adaptive_rejection",
    "datasets",
    "fit",
    "log_likelihood",
    "log_posterior",
    "mle",
]
