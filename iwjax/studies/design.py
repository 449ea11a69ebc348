"""A study's arguments: checked before any work, given their defaults, and divided into cells."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from iwjax._core.checks import as_probability, as_whole, enforce
from iwjax._core.closure import argument_names
from iwjax._core.keys import Keys
from iwjax._core.struct import batch_shape
from iwjax.data.sample import Sample, round_rows
from iwjax.data.schemes.scheme import BuiltIn, Scheme, check_scheme
from iwjax.estimators.approximation import check_smooth
from iwjax.estimators.spacings import check_untruncated
from iwjax.families.family import Family
from iwjax.inference.methods import METHODS, check_method, default_method
from iwjax.inference.samplers.sampling import SAMPLERS
from iwjax.io import model_notation, notation
from iwjax.models.row_model import Fittable, RowModel, check_fittable
from iwjax.posterior.known import known_parameters
from iwjax.posterior.labels import label
from iwjax.posterior.losses import Balanced, Loss, Squared
from iwjax.posterior.prediction.targets import Target
from iwjax.priors.prior import Prior
from iwjax.studies.engine import Cell
from iwjax.studies.spelling import (
    is_users,
    pairs,
    scheme_label,
    spell_fitted,
    spell_function,
    spell_prior,
    spell_quantity,
    spell_scheme,
    spell_truth,
)
from iwjax.studies.tally import Labels
from iwjax.studies.truths import (
    Replicates,
    as_truth,
    at_conditions,
    check_size,
    for_design,
    stated_prior,
)

BAYES_INTERVALS, MLE_INTERVALS = ("equal-tailed", "hpd"), ("wald", "profile")
APPROXIMATIONS, WITHOUT_PRIOR = ("lindley", "tierney-kadane"), ("mps", "bootstrap")
LABELLED = ("schemes", "truths", "quantities", "predict")
_BATCH_ARGUMENTS = {"batch", "posterior", "mle"}
_MOST_REPLICATES = 1 << 31
_NO_ARRAYS = "A study takes single values, not arrays: list each one separately."


@dataclasses.dataclass(kw_only=True)
class Design:
    """Holds the keywords of `study`, which are also the keys of a study file."""

    family: Fittable
    truths: Sequence[Family | Prior]
    schemes: Sequence[Scheme]
    replicates: int
    seed: int
    priors: Mapping[str, Any] = dataclasses.field(default_factory=lambda: {"default": None})
    methods: Sequence[str] = None  # type: ignore[assignment]
    quantities: Sequence[Any] = None  # type: ignore[assignment]
    predict: Sequence[Target] = ()
    at: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    losses: Sequence[Loss] = (Squared(),)
    intervals: Sequence[str] = ("equal-tailed", "wald")
    level: float = 0.95
    mle: bool = True
    estimators: Mapping[str, Callable[[Sample], Any]] = dataclasses.field(default_factory=dict)
    draws: int = 1000
    chains: int = 4
    resamples: int = 1000
    keep_replicates: bool = False

    def __post_init__(self) -> None:
        check_fittable(self.family)
        # The user's labels for the members of each list that was given as a dict.
        self._given_labels: dict[str, list[str]] = {}
        for name in LABELLED:
            if isinstance(members := getattr(self, name), Mapping):
                self._given_labels[name] = list(_as_named(members, name))
                setattr(self, name, members.values())
        self.truths = _as_list(self.truths, "truths")
        self.schemes = _as_list(self.schemes, "schemes")
        self.at = _as_named(self.at, "at")
        if self.truths and self.schemes:
            self.family = for_design(self.family, self.truths[0], self.schemes[0])
        if self.quantities is None:
            self.quantities = self.family.parameters
        minima = {"replicates": 2, "seed": 0, "draws": 4, "chains": 1, "resamples": 2}
        for name, least in minima.items():
            setattr(self, name, as_whole(getattr(self, name), name, least))
            if name != "seed" and getattr(self, name) > _MOST_REPLICATES:
                raise ValueError(f"{name} is too large: {getattr(self, name)}")
        self.level = float(as_probability(notation.plain_number(self.level, "level"), "level"))
        for name in ("mle", "keep_replicates"):
            if not isinstance(getattr(self, name), bool):
                raise ValueError(f"{name} must be true or false, not {getattr(self, name)!r:.80}")
        for name in ("quantities", "predict", "losses", "intervals"):
            setattr(self, name, _as_list(getattr(self, name), name))
        self.quantities = list(map(self._parsed, self.quantities))
        named = _as_named(self.priors, "priors")
        self.priors = {name: stated_prior(self.family, prior) for name, prior in named.items()}
        if self.methods is None:
            defaults = {default_method(self.family, prior) for prior in self.priors.values()}
            self.methods = ["sobol" if "sobol" in defaults else "quadrature"]
        self.methods = _as_list(self.methods, "methods")
        self.truths = [as_truth(self.family, truth) for truth in self.truths]
        self.estimators = _as_named(self.estimators, "estimators")
        self._check_members()
        for scheme in self.schemes:
            try:
                self._check_against(scheme)
            except ValueError as error:
                raise ValueError(f"Under {scheme_label(scheme)}: {error}") from None

    def _parsed(self, quantity: Any) -> Any:
        """Return a quantity that may be spelled as in a study file."""
        if isinstance(self.family, RowModel):
            return model_notation.parse_quantity(quantity, self.family)
        return (
            notation.parse_quantity(quantity, self.family)
            if isinstance(quantity, str)
            else quantity
        )

    def _check_members(self) -> None:
        """Refuse a wrong entry in any list, and entries that the results could not tell apart."""
        for method in self.methods:
            notation.one_of(method, (*METHODS, *APPROXIMATIONS, *WITHOUT_PRIOR), "method")
        for kind in self.intervals:
            notation.one_of(kind, (*BAYES_INTERVALS, *MLE_INTERVALS), "interval")
        if set(self.methods) - set(METHODS) and isinstance(self.family, RowModel):
            raise ValueError('For a model, the methods are "sobol", "nuts" and "rwmh".')
        for scheme in self.schemes:
            check_scheme(scheme)
        if not all(map(callable, self.estimators.values())):
            raise ValueError("Each estimator must be a function of one Sample.")
        if any(isinstance(loss, Balanced) and loss.target is not None for loss in self.losses):
            raise ValueError("In a study, a balanced loss has no target: it takes each MLE.")
        asked_for = [name for each in self.estimators.values() for name in batch_arguments(each)]
        is_fitted = any(method in METHODS for _, method in self.fits())
        if "posterior" in asked_for and not is_fitted:
            raise ValueError(
                "An estimator that takes the posterior needs a prior, and a method of fit."
            )
        self.settings()  # which refuses whatever cannot be spelled
        asked = [each for each in (*self.quantities, *self.predict) if not callable(each)]
        ours = [scheme for scheme in self.schemes if isinstance(scheme, BuiltIn)]
        if batch_shape((self.truths, ours, list(self.priors.values()), self.losses, asked)):
            raise ValueError(_NO_ARRAYS)
        distinct = {
            "truths": map(self._truth_label, self.truths),
            "schemes": self._scheme_labels(),
            "quantities and predictions": self._subject_keys(),
            "labels of quantities": self._shown("quantities") + self._shown("predict"),
            "losses": map(notation.spell_loss, self.losses),
            "methods": self.methods,
            "intervals": self.intervals,
            "estimators": (*self.estimators, "mle", *set(self.methods) & set(WITHOUT_PRIOR)),
        }
        for name, labels in distinct.items():
            _check_distinct(name, list(labels), may_be_empty=name == "intervals")
        if not (
            self.fits() or self.mle or self.estimators or set(self.methods) & set(WITHOUT_PRIOR)
        ):
            raise ValueError("There is nothing to study: no prior, no MLE and no estimator.")

    def _check_against(self, scheme: Scheme) -> None:
        """Refuse what would fail on every sample of the scheme."""
        check_size(scheme)
        sample = self._example(scheme)
        known = known_parameters(
            sample,
            for_design(self.family, self.truths[0], scheme),
            dict.fromkeys(self.family._names, np.zeros(())),
        )
        for quantity in self.quantities:
            if at_conditions(known, self.at)._resolve(quantity).batch_shape:
                raise ValueError(_NO_ARRAYS)
        for target in self.predict:
            model = at_conditions(known, self.at, target).model
            rule = (target._bind(sample) if model is None else target._under(model, sample))[1]
            enforce([rule] if scheme._has_fixed_counts else [])
        if "mps" in self.methods:
            check_untruncated(sample)
        for prior, method in self.fits():
            if method in METHODS:
                check_method(method, sample, self.family, self.priors[prior])
            elif method in APPROXIMATIONS:
                check_smooth(self.priors[prior])

    @functools.cached_property
    def own_estimators(self) -> dict[str, Callable[[Sample], Any]]:
        """The user's estimators, wrapped as new functions.

        A new function is traced again. That is needed because what an estimator refers to may have
        changed since an earlier study.
        """
        return {name: functools.partial(each) for name, each in self.estimators.items()}

    def fits(self) -> list[tuple[str, str]]:
        """Return the name of each prior, paired with each method that takes a prior."""
        methods = (method for method in self.methods if method not in WITHOUT_PRIOR)
        return list(itertools.product(self.priors, methods))

    @property
    def has_sampler(self) -> bool:
        return any(method in SAMPLERS for _, method in self.fits())

    def cells(self) -> list[Cell]:
        """Return a cell for each scheme under each truth. Its estimators share its samples."""
        samples = self.resamples if "bootstrap" in self.methods else 1
        draws = self.draws * self.chains if self.has_sampler else 0
        return [
            Cell(
                scheme,
                truth,
                (name, self._truth_label(truth)),
                scheme._times_drawn() * samples + draws,
            )
            for scheme, name in zip(self.schemes, self._scheme_labels(), strict=True)
            for truth in self.truths
        ]

    def _scheme_labels(self) -> list[str]:
        """Return the schemes' labels, numbered where only their functions' code differs."""
        names = list(map(scheme_label, self.schemes))
        return [
            f"{name} ({place})" if "=function " in name and names.count(name) > 1 else name
            for place, name in enumerate(names, 1)
        ]

    def _subject_keys(self) -> list[str]:
        """Return the key of each quantity and prediction, numbered where only labels differ."""
        keys = list(map(label, (*self.quantities, *self.predict)))
        for place, quantity in enumerate(self.quantities):
            is_alike = [label(each) for each in self.quantities].count(label(quantity)) > 1
            if is_alike and is_users(quantity) and "quantities" in self._given_labels:
                keys[place] += f" ({place + 1})"
        return keys

    @functools.cached_property
    def subjects(self) -> dict[str, Any]:
        """The quantities and then the predictions, by the keys under which results are stored."""
        return dict(zip(self._subject_keys(), (*self.quantities, *self.predict), strict=True))

    @property
    def keyed_quantities(self) -> dict[str, Any]:
        """The `subjects` that are quantities."""
        return dict(itertools.islice(self.subjects.items(), len(self.quantities)))

    def _shown(self, name: str) -> list[str]:
        """Return the labels of the quantities or of the predictions: the user's, or else ours."""
        return self._given_labels.get(name) or list(map(label, getattr(self, name)))

    def labels(self) -> Labels:
        """Return the user's labels. They decide no result, so they are not among the settings."""
        given, subjects = self._given_labels, self._shown("quantities") + self._shown("predict")
        named = {
            "scheme": zip(self._scheme_labels(), given.get("schemes", ()), strict=False),
            "truth": zip(
                map(self._truth_label, self.truths), given.get("truths", ()), strict=False
            ),
            "quantity": (x for x in zip(self.subjects, subjects, strict=True) if x[0] != x[1]),
        }
        return {field: found for field, each in named.items() if (found := dict(each))}

    def padded_rows(self, scheme: Scheme) -> int:
        """Return the number of rows to which the scheme's samples are padded.

        Schemes of up to 256 rows are padded alike, so that they share their compiled kernels.
        """
        rows = {key: sample.count.shape[-1] for key, sample in self._examples.items()}
        most = max(round_rows(rows[id(scheme)]), 256)
        return max(other for other in rows.values() if round_rows(other) <= most)

    @functools.cached_property
    def _examples(self) -> dict[int, Sample]:
        return {id(scheme): self._example(scheme) for scheme in self.schemes}

    def _example(self, scheme: Scheme) -> Sample:
        """Return one sample of the scheme, whose form all its samples have."""
        if isinstance(self.family, RowModel):
            return Replicates.of(self.family, scheme, self.truths[0], Keys.of(0, (1,))).sample[0]
        return scheme.simulate(
            0, self.family._from_parameters(dict.fromkeys(self.family._names, np.zeros(())))
        )

    def settings(self) -> dict[str, Any]:
        """Return all that decides the results, as a study file spells it; functions by name."""
        names = (field.name for field in dataclasses.fields(self) if field.name != "at")
        return {name: getattr(self, name) for name in names} | {
            **spell_fitted(self.family, self.at),
            "truths": list(map(spell_truth, self.truths)),
            "schemes": list(map(spell_scheme, self.schemes)),
            "priors": {name: spell_prior(prior) for name, prior in self.priors.items()},
            "quantities": list(map(spell_quantity, self.quantities)),
            "predict": list(map(notation.spell_target, self.predict)),
            "losses": list(map(notation.spell_loss, self.losses)),
            "estimators": {name: spell_function(f) for name, f in self.estimators.items()},
        }

    def _truth_label(self, truth: Family | Prior) -> str:
        """Return a truth's parameters; or the prior that draws them, by name if it has one."""
        if not isinstance(truth, Prior):
            return pairs(spell_truth(truth))
        spelled = spell_prior(truth)
        names = (name for name, prior in self.priors.items() if spell_prior(prior) == spelled)
        return f"drawn from {next(names, None) or pairs(spelled)}"


def batch_arguments(estimator: Callable[..., Any]) -> list[str]:
    """Return what a user's estimator asks for of a whole chunk, or [] if it takes one sample."""
    names = argument_names(estimator)
    if len(names) > 1 and not set(names) <= _BATCH_ARGUMENTS:
        raise ValueError(
            "An estimator takes one sample; or any of batch, posterior and mle, by those names. "
            f"This one takes {', '.join(names)}."
        )
    return names if set(names) <= _BATCH_ARGUMENTS else []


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
