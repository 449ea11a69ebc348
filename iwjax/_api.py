"""The public names. Everything else in the package may change between releases."""

import iwjax.datasets as datasets
from iwjax.inference.adaptive import ExactDraws, adaptive_rejection
from iwjax.inference.comparison import compare_families
from iwjax.inference.fit import fit
from iwjax.inference.mle import MaximumLikelihood, mle
from iwjax.inference.record_mle import RecordFit, record_mle
from iwjax.inference.soland import soland
from iwjax.inference.stick_breaking import stick_breaking
from iwjax.io.read import read, read_groups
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
from iwjax.posterior.goodness import ks_test, predictive_check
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
from iwjax.report.lifetime_plots import plot_hazard, plot_probability, plot_survival, plot_ttt
from iwjax.report.posterior_plots import plot_forecast, plot_posterior, plot_prediction
from iwjax.report.records import plot_records
from iwjax.report.sensitivity import plot_sensitivity, plot_sweep
from iwjax.sensitivity.answers import Answer
from iwjax.sensitivity.beliefs import Belief, match_prior
from iwjax.sensitivity.empirical_bayes import empirical_bayes
from iwjax.sensitivity.local import Sensitivity, influence, prior_sensitivity
from iwjax.sensitivity.power import PowerScaling, power_scaling
from iwjax.sensitivity.region import Sweep, answer_range, sweep, tipping_point
from iwjax.studies.plots import plot_study
from iwjax.studies.result import StudyResult
from iwjax.studies.run import study

__all__ = [
    "Absolute",
    "Answer",
    "AnswerWarning",
    "AsymmetricLinear",
    "BLife",
    "Belief",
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
    "PowerScaling",
    "Predictive",
    "PredictiveCount",
    "Prior",
    "ProgressiveType2",
    "RecordFit",
    "Reliability",
    "Remaining",
    "Sample",
    "Sensitivity",
    "SolandPosterior",
    "SolandPrior",
    "Squared",
    "Status",
    "StickBreakingPosterior",
    "StickBreakingPrior",
    "StudyResult",
    "Sweep",
    "Type1",
    "Type2",
    "Uniform",
    "UpperRecords",
    "Weibull",
    "adaptive_rejection",
    "answer_range",
    "compare_families",
    "datasets",
    "empirical_bayes",
    "extract_records",
    "fit",
    "influence",
    "ks_test",
    "log_likelihood",
    "log_posterior",
    "match_prior",
    "mle",
    "plot_forecast",
    "plot_hazard",
    "plot_posterior",
    "plot_prediction",
    "plot_probability",
    "plot_records",
    "plot_sensitivity",
    "plot_study",
    "plot_survival",
    "plot_sweep",
    "plot_ttt",
    "power_scaling",
    "predictive_check",
    "prior_sensitivity",
    "read",
    "read_groups",
    "record_mle",
    "record_moment",
    "soland",
    "stick_breaking",
    "study",
    "sweep",
    "tipping_point",
]
