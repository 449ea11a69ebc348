"""What a study is to do, checked before any work, and spelled out as its settings."""

import dataclasses
import functools
import hashlib
import inspect
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from iwjax._core.checks import as_probability, as_whole, enforce
from iwjax._core.struct import batch_shape
from iwjax.data.sample import Sample, round_rows
from iwjax.data.schemes import Scheme, _ClockScheme
from iwjax.families.family import Family, check_family
from iwjax.fitting import METHODS
from iwjax.io import notation
from iwjax.model.priors import PARTS, LogDensity, Prior, as_prior
from iwjax.model.quantities import as_quantity
from iwjax.posterior.labels import label
from iwjax.posterior.losses import Loss, Squared
from iwjax.posterior.prediction.targets import Target
from iwjax.samplers.scope import check_scope

BAYES_INTERVALS, MLE_INTERVALS = ("equal-tailed", "hpd"), ("wald", "profile")
_MOST_REPLICATES = 1 << 31
_MOST_RANKS = 1_000_000


class Cell(NamedTuple):
    """One scheme under one truth. All estimators see the same simulated samples."""

    scheme: Scheme
    truth: Family | Prior
    labels: tuple[str, str]


@dataclasses.dataclass(kw_only=True)
class Design:
    """The keywords of `study`, which are also the keys of a study file."""

    family: type[Family]
    truths: Sequence[Family | Prior]
    schemes: Sequence[Scheme]
    replicates: int
    seed: int
    priors: Mapping[str, Any] = dataclasses.field(default_factory=lambda: {"default": None})
    methods: Sequence[str] = ("quadrature",)
    quantities: Sequence[Any] = ("shape", "rate")
    predict: Sequence[Target] = ()
    losses: Sequence[Loss] = (Squared(),)
    intervals: Sequence[str] = ("equal-tailed", "wald")
    level: float = 0.95
    mle: bool = True
    estimators: Mapping[str, Callable[[Sample], Any]] = dataclasses.field(default_factory=dict)
    draws: int = 1000
    chains: int = 4
    keep_replicates: bool = False

    def __post_init__(self) -> None:
        check_family(self.family)
        for name, least in (("replicates", 2), ("seed", 0), ("draws", 4), ("chains", 1)):
            setattr(self, name, as_whole(getattr(self, name), name, least))
            if name != "seed" and getattr(self, name) > _MOST_REPLICATES:
                raise ValueError(f"{name} is too large: {getattr(self, name)}")
        self.level = float(as_probability(notation.plain_number(self.level, "level"), "level"))
        for name in ("mle", "keep_replicates"):
            if not isinstance(getattr(self, name), bool):
                raise ValueError(f"{name} must be true or false, not {getattr(self, name)!r:.80}")
        for name in (
            "truths",
            "schemes",
            "methods",
            "quantities",
            "predict",
            "losses",
            "intervals",
        ):
            setattr(self, name, _as_list(getattr(self, name), name))
        self.priors = {name: as_prior(p) for name, p in _as_named(self.priors, "priors").items()}
        self.estimators = _as_named(self.estimators, "estimators")
        self._check_members()
        for scheme in self.schemes:
            try:
                self._check_against(scheme)
            except ValueError as error:
                raise ValueError(f"Under {_scheme_label(scheme)}: {error}") from None

    def _check_members(self) -> None:
        for method in self.methods:
            notation.one_of(method, METHODS, "method")
        for kind in self.intervals:
            notation.one_of(kind, (*BAYES_INTERVALS, *MLE_INTERVALS), "interval")
        for quantity in self.quantities:
            as_quantity(quantity, self.family)
        for truth in self.truths:
            if not isinstance(truth, self.family) and not _can_draw(truth):
                raise ValueError(
                    f"A truth must be a {self.family.__name__}, or a proper Prior without "
                    f"functions to draw from, not {truth!r:.200}"
                )
        if not all(map(callable, self.estimators.values())):
            raise ValueError("Each estimator must be a function of one Sample.")
        _ = self.settings()
        asked = [each for each in (*self.quantities, *self.predict) if not callable(each)]
        if batch_shape((self.truths, self.schemes, list(self.priors.values()), self.losses, asked)):
            raise ValueError("A study takes single values, not arrays: list each one separately.")
        distinct = {
            "truths": map(self._truth_label, self.truths),
            "schemes": map(_scheme_label, self.schemes),
            "quantities and predictions": map(label, (*self.quantities, *self.predict)),
            "losses": map(notation.spell_loss, self.losses),
            "methods": self.methods,
            "intervals": self.intervals,
            "estimators": (*self.estimators, "mle"),
        }
        for name, labels in distinct.items():
            _check_distinct(name, list(labels), may_be_empty=name == "intervals")
        if not (self.priors or self.mle or self.estimators):
            raise ValueError("There is nothing to study: no prior, no MLE and no estimator.")

    def _check_against(self, scheme: Scheme) -> None:
        """Refuse what would fail on every sample of the scheme."""
        if scheme._ranks_simulated() > _MOST_RANKS:
            raise ValueError(f"a study simulates at most {_MOST_RANKS:,} failures a replicate")
        sample = self._example(scheme)
        for target in self.predict:
            rule = target._bind(sample)[1]
            enforce([] if isinstance(scheme, _ClockScheme) else [rule])
        for method, prior in itertools.product(self.methods, self.priors.values()):
            if method != "quadrature":
                check_scope(method, sample, self.family, prior)

    def cells(self) -> list[Cell]:
        return [
            Cell(scheme, truth, (_scheme_label(scheme), self._truth_label(truth)))
            for scheme, truth in itertools.product(self.schemes, self.truths)
        ]

    def padded_rows(self, scheme: Scheme) -> int:
        """The rows of its samples, padded so that schemes of any usual size share their kernels."""
        rows = round_rows(self._rows[scheme])
        return max(other for other in self._rows.values() if round_rows(other) <= max(rows, 256))

    @functools.cached_property
    def _rows(self) -> dict[Scheme, int]:
        return {scheme: self._example(scheme).count.shape[-1] for scheme in self.schemes}

    def _example(self, scheme: Scheme) -> Sample:
        return scheme.simulate(0, self.family(1.0, rate=1.0))

    def settings(self) -> dict[str, Any]:
        """Everything that decides the results, in the words of a study file."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)} | {
            "family": notation.spell_family(self.family),
            "truths": list(map(_spell_truth, self.truths)),
            "schemes": list(map(notation.spell_scheme, self.schemes)),
            "priors": {name: _spell_prior(prior) for name, prior in self.priors.items()},
            "quantities": [
                _spell_function(q) if callable(q) else notation.spell_quantity(q)
                for q in self.quantities
            ],
            "predict": list(map(notation.spell_target, self.predict)),
            "losses": list(map(notation.spell_loss, self.losses)),
            "estimators": {name: _spell_function(f) for name, f in self.estimators.items()},
        }

    def _truth_label(self, truth: Family | Prior) -> str:
        if not isinstance(truth, Prior):
            return _pairs(_spell_truth(truth))
        spelled = _spell_prior(truth)
        names = (name for name, prior in self.priors.items() if _spell_prior(prior) == spelled)
        return f"drawn from {next(names, None) or _pairs(spelled)}"


def _as_list(values: Any, name: str) -> list[Any]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise ValueError(f"{name} must be a list, not {values!r:.80}")
    return list(values)


def _as_named(values: Any, name: str) -> dict[str, Any]:
    if not isinstance(values, Mapping) or not all(isinstance(k, str) and k for k in values):
        raise ValueError(f"{name} must map names to their values, not {values!r:.80}")
    return dict(values)


def _check_distinct(name: str, labels: list[str], may_be_empty: bool) -> None:
    if not labels and not may_be_empty:
        raise ValueError(f"The study has no {name}.")
    for index, text in enumerate(labels):
        if text in labels[:index]:
            raise ValueError(f"Two {name} are both {text!r}.")


def _can_draw(truth: Any) -> bool:
    return (
        isinstance(truth, Prior)
        and bool(np.all(truth.is_proper()))
        and not truth.has_user_function()
    )


def _pairs(table: Mapping[str, Any]) -> str:
    spelled = {k: v if isinstance(v, str) else notation.spell_numbers(v) for k, v in table.items()}
    return " ".join(f"{key}={value}" for key, value in spelled.items())


def _scheme_label(scheme: Scheme) -> str:
    return _pairs(notation.spell_scheme(scheme)).removeprefix("kind=")


def _spell_truth(truth: Family | Prior) -> dict[str, Any]:
    if isinstance(truth, Prior):
        return {"prior": _spell_prior(truth)}
    level = truth._given if truth._given in ("rate", "scale") else "log_rate"
    return {name: np.asarray(getattr(truth, name)).tolist() for name in ("shape", level)}


def _spell_prior(prior: Prior) -> dict[str, Any]:
    def spell(part: Any) -> str:
        if not isinstance(part, LogDensity):
            return notation.spell_marginal(part)
        ends = [] if part.lower is None else [part.lower, part.upper]
        return f"{_spell_function(part.function.source)} {notation.spell_numbers(ends)}".strip()

    spelled: dict[str, Any] = {n: spell(getattr(prior, n)) for n in PARTS if getattr(prior, n)}
    if prior.fraction is not None:
        spelled["fraction"] = prior.fraction.tolist()
    return spelled | ({"joint": _spell_function(prior.joint.source)} if prior.joint else {})


def _spell_function(function: Any) -> str:
    """By its name, its source, and the numbers that it closes over, so that an edit shows."""
    bound = [getattr(function, "args", None), getattr(function, "keywords", None)]
    function = inspect.unwrap(getattr(function, "func", function))
    try:
        source, seen = inspect.getsource(function), inspect.getclosurevars(function)
        bound += [function.__defaults__, *seen.nonlocals.values(), *seen.globals.values()]
    except (OSError, TypeError):
        source = ""
    numbers = [
        value for value in bound if isinstance(value, int | float | tuple | dict | np.ndarray)
    ]
    digest = hashlib.sha256(f"{source}{_numbers_in(numbers)}".encode()).hexdigest()[:12]
    return f"function {getattr(function, '__name__', type(function).__name__)} {digest}"


def _numbers_in(value: Any) -> list[Any]:
    if isinstance(value, list | tuple | dict):
        members = value.values() if isinstance(value, dict) else value
        return [number for member in members for number in _numbers_in(member)]
    return np.ravel(value).tolist() if isinstance(value, int | float | np.ndarray) else []
