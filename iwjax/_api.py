"""The public names. Everything else in the package may change between releases."""

import iwjax.datasets as datasets
from iwjax.inference.adaptive import ExactDraws, adaptive_rejection
from iwjax.inference.fit import fit
from iwjax.inference.mle import MaximumLikelihood, mle
from iwjax.inference.record_mle import RecordFit, record_mle
from iwjax.inference.soland import soland
from iwjax.inference.stick_breaking import stick_breaking
from iwjax.model.families import InverseWeibull, Weibull
from iwjax.model.log_posterior import log_likelihood, log_posterior
from iwjax.model.priors import Discrete, Fixed, Gamma, LogDensity, LogNormal, Prior, Uniform
from iwjax.model.quantities import BLife, Hazard, Reliability
from iwjax.model.records import ExponentiatedInverseWeibull, extract_records, record_moment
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
from iwjax.model.soland_prior import SolandPrior
from iwjax.model.status import AnswerWarning, NoAnswerError, Status
from iwjax.model.stick_breaking_prior import StickBreakingPrior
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
from iwjax.posterior.soland import SolandPosterior
from iwjax.posterior.stick_breaking import StickBreakingPosterior
from iwjax.posterior.targets import FailuresWithin, Future, NextRecord, Remaining
from iwjax.report.records import plot_records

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
    "ExponentiatedInverseWeibull",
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
    "RecordFit",
    "Reliability",
    "Remaining",
    "Sample",
    "SolandPosterior",
    "SolandPrior",
    "Squared",
    "Status",
    "StickBreakingPosterior",
    "StickBreakingPrior",
    "Type1",
    "Type2",
    "Uniform",
    "UpperRecords",
    "Weibull",
    "adaptive_rejection",
    "datasets",
    "extract_records",
    "fit",
    "log_likelihood",
    "log_posterior",
    "mle",
    "plot_records",
    "record_mle",
    "record_moment",
    "soland",
    "stick_breaking",
]
