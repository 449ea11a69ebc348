"""Chooses the kind of problem and the method. The rest of the package knows neither."""

from typing import Any

from iwjax._core.arrays import Array, namespace
from iwjax._core.derivatives import without_derivatives
from iwjax._core.status import Status, raise_if_single
from iwjax._runtime import batched
from iwjax.data.sample import Sample, for_kernels
from iwjax.inference.fitted import Fitted
from iwjax.inference.grid.parametrisation import Parametrisation
from iwjax.inference.grid.problem import GridProblem
from iwjax.inference.grid.quadrature import by_quadrature
from iwjax.inference.grid.samplers.independent import by_independent_draws
from iwjax.inference.grid.samplers.scope import check_scope
from iwjax.inference.problem import Problem, Screened
from iwjax.inference.samplers.sampling import CHAINS, SAMPLERS, Sampler, by_chains, by_sampling
from iwjax.inference.sobol.problem import GeneralProblem
from iwjax.inference.sobol.source import by_sobol
from iwjax.models.model import Model, SampleFacts, with_defaults
from iwjax.models.one_sample import model_of
from iwjax.models.row_model import Fittable, RowModel
from iwjax.priors.marginals import Discrete
from iwjax.priors.prior import Prior, is_valid

METHODS = ("quadrature", "sobol", *SAMPLERS)
# Quadrature's is a relative error, and Sobol's is in posterior standard deviations. With draws it
# serves only to invert a predictive CDF.
TOLERANCES = dict.fromkeys(METHODS, 1e-6) | {"sobol": 0.03}


def default_method(family: Fittable, prior: Prior) -> str:
    """Return "quadrature" for a family's one or two free parameters, all positive; else "sobol"."""
    return "sobol" if _on_grid(model_of(family), prior) is None else "quadrature"


def _on_grid(model: Model, prior: Prior) -> Parametrisation | None:
    return None if isinstance(model, RowModel) else Parametrisation.of(model, prior)


def check_method(method: str, sample: Sample, family: Fittable, prior: Prior) -> None:
    """Refuse a kind of family, sample or prior that the method cannot serve."""
    fits_grid = default_method(family, prior) == "quadrature"
    if method == "quadrature" and not fits_grid:
        raise ValueError(
            'method="quadrature" takes one family with at most two free parameters, all positive. '
            'Use "sobol".'
        )
    if (method == "sobol" or not fits_grid) and any(
        isinstance(p, Discrete) for p in prior._marginals
    ):
        raise ValueError(
            "A Discrete prior allows at most one other free parameter, which must be positive, "
            'and cannot be used with method="sobol".'
        )
    if isinstance(family, RowModel):
        if method in SAMPLERS and method not in CHAINS:
            raise ValueError(
                f'method="{method}" takes a family. Use "nuts", "rwmh" or the default.'
            )
    elif method in SAMPLERS:
        check_scope(method, sample, family, prior)


def problem_of(model: Model, sample: Sample, prior: Prior, method: str | None = None) -> Problem:
    """Return a grid's problem wherever that can serve, unless the method is "sobol"."""
    parametrisation = None if method == "sobol" else _on_grid(model, prior)
    if parametrisation is None:
        return GeneralProblem.of(model, sample, prior)
    return GridProblem.of(parametrisation, sample, prior)


def screen(model: Model, sample: Sample, prior: Prior, method: str | None = None) -> Screened:
    """Fill in the prior's defaults, and find which data sets have a posterior."""
    padded = for_kernels(sample, model.columns(sample))
    facts = batched(_facts, *without_derivatives((padded, model)))
    prior = with_defaults(prior, model, facts)
    problem = problem_of(model, sample, prior, method)
    problem, status = problem.screened(sample, prior, facts, facts.valid & is_valid(prior))

    def explain() -> str | None:
        unknown = [name for name, part in prior._parts.items() if not part.is_proper()]
        return None if status == Status.TIED_AT_THRESHOLD else model.explain(sample, unknown)

    raise_if_single(status, explain)
    return Screened(
        prior, problem, namespace(status).broadcast_to(status, problem.batch_shape)[()], facts
    )


def _facts(sample: Sample, model: Model) -> SampleFacts:
    return model.facts(sample)


def run_method(
    screened: Screened, method: str, sampler: Sampler | None, key: Any, tolerance: Array
) -> tuple[Fitted, Array, Array]:
    """Return the fit, the status and the error of each data set, by a method or its sampler."""
    if method == "quadrature":
        return by_quadrature(screened, tolerance)
    if sampler is None:
        return by_sobol(screened, tolerance)
    draw = by_chains if method in CHAINS else by_independent_draws
    return by_sampling(draw, screened, sampler, key, tolerance)
