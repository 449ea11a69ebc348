"""The public names. Everything else in the package may change between releases."""

import iwjax.datasets as datasets
import iwjax.families as families
import iwjax.models as models
from iwjax._core.status import AnswerWarning, NoAnswerError, Status
from iwjax.comparison import compare_families
from iwjax.data.sample import Sample
from iwjax.data.schemes.adaptive import AdaptiveProgressive
from iwjax.data.schemes.binomial import BinomialRemovals
from iwjax.data.schemes.hybrid import HybridType1, HybridType2, Type1, UnifiedHybrid
from iwjax.data.schemes.interval import ProgressiveInterval
from iwjax.data.schemes.progressive import ProgressiveFirstFailure, ProgressiveType2
from iwjax.data.schemes.progressive_hybrid import (
    GeneralizedProgressiveHybrid,
    ProgressiveHybridType1,
    ProgressiveHybridType2,
)
from iwjax.data.schemes.ranks import Complete, MidType2, MultiplyType2, Type2
from iwjax.data.schemes.records import LowerRecords, UpperRecords
from iwjax.data.schemes.scheme import Scheme
from iwjax.data.schemes.stratified import Stratified
from iwjax.estimators.approximation import Approximation
from iwjax.estimators.bootstrap import Bootstrap, bootstrap
from iwjax.estimators.e_bayes import e_bayes
from iwjax.estimators.lindley import lindley
from iwjax.estimators.mle import MaximumLikelihood, mle
from iwjax.estimators.spacings import mps
from iwjax.estimators.tierney_kadane import tierney_kadane
from iwjax.families.inverse_weibull import InverseWeibull
from iwjax.families.weibull import Weibull
from iwjax.fitting import fit
from iwjax.inference.samplers.draws import Diagnostics
from iwjax.inference.samplers.rejection.adaptive import ExactDraws, adaptive_rejection
from iwjax.io.read import read, read_groups
from iwjax.models.comparisons import Ratio, StressStrength
from iwjax.models.log_posterior import log_likelihood, log_posterior
from iwjax.models.quantities import BLife, Hazard, MeanLife, Reliability, ShannonEntropy
from iwjax.planning.allocation import best_allocation
from iwjax.planning.plans import Plans
from iwjax.planning.question import Requirement
from iwjax.planning.removals import best_removals
from iwjax.planning.run import plan
from iwjax.planning.search import Recommendation, best_plan
from iwjax.plots.decisions import plot_by_period, plot_replacement
from iwjax.plots.lifetime import plot_hazard, plot_probability, plot_survival, plot_ttt
from iwjax.plots.posterior import plot_forecast, plot_posterior, plot_prediction
from iwjax.plots.records import plot_records
from iwjax.plots.sensitivity import plot_sensitivity, plot_sweep
from iwjax.plots.stress import plot_life
from iwjax.posterior.forecast import Forecast, forecast
from iwjax.posterior.goodness import ks_test, predictive_check
from iwjax.posterior.losses import (
    Absolute,
    AsymmetricLinear,
    Balanced,
    Entropy,
    GeneralEntropy,
    Linex,
    Squared,
)
from iwjax.posterior.posterior import Posterior
from iwjax.posterior.prediction.predictive import Predictive, PredictiveCount
from iwjax.posterior.prediction.targets import (
    FailuresWithin,
    Future,
    NextFailure,
    NextRecord,
    Remaining,
)
from iwjax.posterior.replacement import Replacement, best_replacement
from iwjax.priors.marginals import (
    Beta,
    Discrete,
    Fixed,
    Gamma,
    LogDensity,
    LogNormal,
    Normal,
    Uniform,
)
from iwjax.priors.prior import Prior
from iwjax.records.mle import RecordFit, record_mle
from iwjax.records.model import ExponentiatedInverseWeibull, extract_records, record_moment
from iwjax.records.soland.posterior import SolandPosterior
from iwjax.records.soland.prior import SolandPrior
from iwjax.records.soland.update import soland
from iwjax.records.stick_breaking.chains import stick_breaking
from iwjax.records.stick_breaking.posterior import StickBreakingPosterior
from iwjax.records.stick_breaking.prior import StickBreakingPrior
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
    "AdaptiveProgressive",
    "Answer",
    "AnswerWarning",
    "Approximation",
    "AsymmetricLinear",
    "BLife",
    "Balanced",
    "Belief",
    "Beta",
    "BinomialRemovals",
    "Bootstrap",
    "Complete",
    "Diagnostics",
    "Discrete",
    "Entropy",
    "ExactDraws",
    "ExponentiatedInverseWeibull",
    "FailuresWithin",
    "Fixed",
    "Forecast",
    "Future",
    "Gamma",
    "GeneralEntropy",
    "GeneralizedProgressiveHybrid",
    "Hazard",
    "HybridType1",
    "HybridType2",
    "InverseWeibull",
    "Linex",
    "LogDensity",
    "LogNormal",
    "LowerRecords",
    "MaximumLikelihood",
    "MeanLife",
    "MidType2",
    "MultiplyType2",
    "NextFailure",
    "NextRecord",
    "NoAnswerError",
    "Normal",
    "Plans",
    "Posterior",
    "PowerScaling",
    "Predictive",
    "PredictiveCount",
    "Prior",
    "ProgressiveFirstFailure",
    "ProgressiveHybridType1",
    "ProgressiveHybridType2",
    "ProgressiveInterval",
    "ProgressiveType2",
    "Ratio",
    "Recommendation",
    "RecordFit",
    "Reliability",
    "Remaining",
    "Replacement",
    "Requirement",
    "Sample",
    "Scheme",
    "Sensitivity",
    "ShannonEntropy",
    "SolandPosterior",
    "SolandPrior",
    "Squared",
    "Status",
    "StickBreakingPosterior",
    "StickBreakingPrior",
    "Stratified",
    "StressStrength",
    "StudyResult",
    "Sweep",
    "Type1",
    "Type2",
    "UnifiedHybrid",
    "Uniform",
    "UpperRecords",
    "Weibull",
    "adaptive_rejection",
    "answer_range",
    "best_allocation",
    "best_plan",
    "best_removals",
    "best_replacement",
    "bootstrap",
    "compare_families",
    "datasets",
    "e_bayes",
    "empirical_bayes",
    "extract_records",
    "families",
    "fit",
    "forecast",
    "influence",
    "ks_test",
    "lindley",
    "log_likelihood",
    "log_posterior",
    "match_prior",
    "mle",
    "models",
    "mps",
    "plan",
    "plot_by_period",
    "plot_forecast",
    "plot_hazard",
    "plot_life",
    "plot_posterior",
    "plot_prediction",
    "plot_probability",
    "plot_records",
    "plot_replacement",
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
    "tierney_kadane",
    "tipping_point",
]
