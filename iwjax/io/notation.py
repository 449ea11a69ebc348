"""The text notation for families, schemes, priors, losses, quantities and targets.

The `parse_` functions read it from study files and flags, and the `spell_` functions write it.
Checkpoints are matched to their study by these spellings, so none may change.
"""

import difflib
import re
from collections.abc import Collection, Mapping
from typing import Any

import jax
import numpy as np

import iwjax.families as families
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
from iwjax.families.family import Family
from iwjax.families.location_scale import LocationScale
from iwjax.models.quantities import BLife, Hazard, MeanLife, Reliability, ShannonEntropy
from iwjax.posterior import losses
from iwjax.posterior.prediction import targets
from iwjax.priors import marginals
from iwjax.priors.prior import PARTS, Prior
from iwjax.priors.stated import prior_for
from iwjax.sensitivity.beliefs import Belief, gamma_for, log_normal_for, normal_for

# Each word's class, and the names of its arguments.
Vocabulary = dict[str, tuple[type, tuple[str, ...]]]

# Each word's name in `iwjax.families`.
FAMILIES = {
    "weibull": "Weibull",
    "inverse-weibull": "InverseWeibull",
    "log-normal": "LogNormal",
    "log-logistic": "LogLogistic",
    "generalized-exponential": "GeneralizedExponential",
    "burr-xii": "BurrXII",
    "gompertz": "Gompertz",
    "chen": "Chen",
    "exponentiated-weibull": "ExponentiatedWeibull",
    "generalized-gamma": "GeneralizedGamma",
}
SCHEMES: Vocabulary = {
    "complete": (Complete, ("n",)),
    "type1": (Type1, ("n", "stop")),
    "type2": (Type2, ("n", "r")),
    "mid-type2": (MidType2, ("n", "r", "missed")),
    "multiply-type2": (MultiplyType2, ("n", "ranks")),
    "progressive-type2": (ProgressiveType2, ("removals",)),
    "hybrid-type1": (HybridType1, ("n", "r", "stop")),
    "hybrid-type2": (HybridType2, ("n", "r", "stop")),
    "unified-hybrid": (UnifiedHybrid, ("n", "k", "r", "early", "late")),
    "adaptive-progressive": (AdaptiveProgressive, ("removals", "threshold", "stop")),
    "progressive-hybrid-type1": (ProgressiveHybridType1, ("removals", "stop")),
    "progressive-hybrid-type2": (ProgressiveHybridType2, ("removals", "stop")),
    "generalized-progressive-hybrid": (GeneralizedProgressiveHybrid, ("removals", "k", "stop")),
    "progressive-first-failure": (ProgressiveFirstFailure, ("removals", "group")),
    "binomial-removals": (BinomialRemovals, ("n", "m", "p")),
    "progressive-interval": (ProgressiveInterval, ("n", "inspections", "fractions")),
    "lower-records": (LowerRecords, ("n",)),
    "upper-records": (UpperRecords, ("n",)),
}
STRATIFIED = "stratified"
_MARGINALS: Vocabulary = {
    "gamma": (marginals.Gamma, ("a", "b")),
    "lognormal": (marginals.LogNormal, ("mu", "sigma")),
    "normal": (marginals.Normal, ("mu", "sigma")),
    "beta": (marginals.Beta, ("a", "b")),
    "flat": (marginals.Flat, ()),
    "uniform": (marginals.Uniform, ("lower", "upper")),
    "fixed": (marginals.Fixed, ("value",)),
}
_LOSSES: Vocabulary = {
    "squared": (losses.Squared, ()),
    "absolute": (losses.Absolute, ()),
    "asymmetric-linear": (losses.AsymmetricLinear, ("under", "over")),
    "linex": (losses.Linex, ("c",)),
    "entropy": (losses.Entropy, ()),
    "general-entropy": (losses.GeneralEntropy, ("a",)),
}
_QUANTITIES: Vocabulary = {
    "life": (BLife, ("fraction",)),
    "reliability": (Reliability, ("time",)),
    "hazard": (Hazard, ("time",)),
    "mean-life": (MeanLife, ()),
    "entropy": (ShannonEntropy, ()),
}
_TARGETS: Vocabulary = {
    "future": (targets.Future, ("k", "m")),
    "remaining": (targets.Remaining, ("k",)),
    "next_failure": (targets.NextFailure, ("k",)),
    "next_record": (targets.NextRecord, ("k",)),
    "failures_within": (targets.FailuresWithin, ("horizon",)),
}


def one_of(word: Any, choices: Collection[str], what: str) -> str:
    """Return `word` if it is among the choices. Otherwise raise an error that suggests one."""
    if isinstance(word, str) and word in choices:
        return word
    close = difflib.get_close_matches(str(word)[:80].lower(), choices, 1)
    hint = f"Did you mean {close[0]!r}?" if close else f"Choose from {', '.join(choices)}."
    raise ValueError(f"Unknown {what} {word!r:.80}. {hint}")


def checked_table(
    table: Any, what: str, required: Collection[str] = (), optional: Collection[str] = ()
) -> Mapping[str, Any]:
    """Return a TOML table, after checking that it has the required keys and no unknown ones."""
    if not isinstance(table, Mapping):
        raise ValueError(f"{what} must be a table, as in {{ key = value }}, not {table!r:.80}")
    for key in table:
        one_of(key, dict.fromkeys([*required, *optional]), f"key of {what}:")
    if missing := [key for key in required if key not in table]:
        raise ValueError(f"{what} needs {' and '.join(map(repr, missing))}")
    return table


def plain_number(value: Any, name: str) -> float:
    """Return the value, after checking that it is a number: not a bool, text or infinite."""
    if isinstance(value, bool) or not isinstance(value, int | float) or abs(value) > 1e308:
        raise ValueError(f"{name} must be a finite number, not {value!r:.80}")
    return value


def parse_numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")] if text.strip() else []
    except ValueError:
        raise ValueError(f"Expected numbers with commas between them, not {text!r:.80}") from None


def _split(text: Any, words: Collection[str], what: str) -> tuple[str, str]:
    """Split "word:rest" at the colon, and check that the word is one of `words`."""
    if not isinstance(text, str):
        raise ValueError(f"A {what} is written as text, in quotes, not as {text!r:.80}")
    word, _, rest = text.partition(":")
    return one_of(word.strip().lower(), words, what), rest


def _build(word: str, numbers: list[float], vocabulary: Vocabulary) -> Any:
    """Construct the class that `word` names, with the numbers as its arguments."""
    kind, names = vocabulary[word]
    if len(numbers) != len(names):
        raise ValueError(f"{word} takes {', '.join(names) or 'no numbers'}; {len(numbers)} given")
    return kind(*numbers)


def parse_family(text: Any) -> type[Family]:
    return getattr(families, FAMILIES[one_of(text, FAMILIES, "family")])


def parse_marginal(text: Any, part: str, is_real: bool = False) -> marginals.Marginal:
    """Parse the prior on the parameter `part`, such as "gamma:2,1".

    "range:1.5,3" is the prior that puts probability 0.9 on that range: a gamma for a shape or a
    rate, a normal for a parameter that `is_real`, and otherwise a log-normal.
    """
    word, rest = _split(text, [*_MARGINALS, "discrete", "range"], "prior")
    if word == "discrete":
        values, _, weights = rest.partition(";")
        return marginals.Discrete(parse_numbers(values), parse_numbers(weights) or None)
    numbers = parse_numbers(rest)
    if word != "range":
        return _build(word, numbers, _MARGINALS)
    if len(numbers) not in (2, 3) or not ((numbers[0] > 0 or is_real) and numbers[1] < np.inf):
        raise ValueError("range takes a positive lower, an upper, and perhaps their probability")
    of_positive = gamma_for if part in ("shape", "rate") else log_normal_for
    matched = (normal_for if is_real else of_positive)(Belief.between(part, *numbers))
    # Rounded, so that a solver's last digits cannot make a resumed study look like another.
    return jax.tree.map(lambda number: np.array(float(f"{number:.8g}")), matched)


def parse_prior(table: Any, family: type[Family]) -> Prior:
    """Parse a table that has the text of a prior for each parameter that it names."""
    if not issubclass(family, LocationScale):
        named = checked_table(table, "a prior", optional=family.parameters)
        return prior_for(
            family, {name: parse_marginal(text, "shape") for name, text in named.items()}
        )
    given = checked_table(table, "a prior", optional=[*PARTS, "fraction"])
    parts: dict[str, Any] = {
        key: plain_number(value, key) if key == "fraction" else parse_marginal(value, key)
        for key, value in given.items()
    }
    return Prior(**parts)


def parse_loss(text: Any) -> losses.Loss:
    """Parse text such as "linex:0.5", or "balanced:0.3,linex:0.5" with the target's weight."""
    word, rest = _split(text, [*_LOSSES, "balanced"], "loss")
    if word != "balanced":
        return _build(word, parse_numbers(rest), _LOSSES)
    weight, _, inner = rest.partition(",")
    if not weight.strip():
        raise ValueError('balanced takes a weight and a loss, as in "balanced:0.3,squared"')
    return losses.Balanced(parse_loss(inner or "squared"), parse_numbers(weight)[0])


def parse_quantity(text: Any, family: Any) -> Any:
    """Parse a parameter's name, a B-life such as "b10", or text such as "reliability:100"."""
    if isinstance(text, str) and text in family._supports:  # a defined family may have a "b1"
        return text
    if isinstance(text, str) and (percent := re.fullmatch(r"[bB](\d+\.?\d*)", text)):
        return BLife(float(percent[1]) / 100)
    word, rest = _split(text, [*family._supports, "b10", *_QUANTITIES], "quantity")
    if word in _QUANTITIES:
        return _build(word, parse_numbers(rest), _QUANTITIES)
    return one_of(text, family._supports, "quantity")


def parse_target(table: Any) -> targets.Target:
    """Parse a thing to predict, from a table such as { future = [1, 10] }."""
    given = dict(checked_table(table, "a prediction", optional=[*_TARGETS, "row", "age"]))
    units: dict[str, Any] = {
        name: plain_number(given.pop(name), name) for name in ("row", "age") if name in given
    }
    if len(given) != 1 or (units and "remaining" not in given):
        raise ValueError(
            f"A prediction is one of {', '.join(_TARGETS)}; row goes with remaining, as does age"
        )
    ((word, value),) = given.items()
    numbers = [plain_number(v, word) for v in (value if isinstance(value, list) else [value])]
    target = _build(word, numbers, _TARGETS)
    return targets.Remaining(target.k, **units) if units else target


def parse_scheme(table: Any) -> Scheme:
    """Parse a scheme, from a table such as { kind = "type2", n = 40, r = 20 }."""
    # Its other keys are checked once its kind is known.
    kinds = [*SCHEMES, STRATIFIED]
    word = one_of(checked_table(table, "a scheme", ["kind"], table)["kind"], kinds, "scheme")
    if word == STRATIFIED:
        strata = checked_table(table, word, ["kind", "strata"])["strata"]
        rows = [
            dict(checked_table(x, "a stratum", ["at"], x or ()))
            for x in (strata if isinstance(strata, list) else [None])
        ]
        return Stratified([(row.pop("at"), parse_scheme(row)) for row in rows])
    kind, names = SCHEMES[word]
    needed = [name for name in names if (kind, name) != (AdaptiveProgressive, "stop")]
    checked_table(table, word, ["kind", *needed], ["n", *names])
    arguments = {name: value for name, value in table.items() if name != "kind"}
    for name, value in arguments.items():
        if name not in ("ranks", "removals", "inspections", "fractions"):
            plain_number(value, name)
        elif not isinstance(value, list):
            raise ValueError(f"{name} must be a list, not {value!r:.80}")
    return kind(**arguments)


def _entry(thing: Any, vocabulary: Vocabulary) -> tuple[str, dict[str, Any]]:
    """Return an object's word in the vocabulary, and its arguments by name."""
    for word, (kind, names) in vocabulary.items():
        if type(thing) is kind:
            given = (name for name in names if getattr(thing, name) is not None)
            return word, {name: np.asarray(getattr(thing, name)).tolist() for name in given}
    kinds = ", ".join(kind.__name__ for kind, _ in vocabulary.values())
    raise ValueError(f"Expected an instance of one of {kinds}, not {thing!r:.80}")


def spell_numbers(numbers: Any) -> str:
    return ",".join(repr(float(number)).removesuffix(".0") for number in np.ravel(numbers))


def _spell(thing: Any, vocabulary: Vocabulary) -> str:
    word, arguments = _entry(thing, vocabulary)
    return f"{word}:{spell_numbers(list(arguments.values()))}" if arguments else word


def spell_family(family: type[Family]) -> str:
    """Return a built-in family's word, or the class name of a user's own."""
    words = (word for word, name in FAMILIES.items() if name == family.__name__)
    return next((word for word in words if parse_family(word) is family), family.__name__)


def spell_marginal(part: marginals.Marginal) -> str:
    if isinstance(part, marginals.Discrete):
        return f"discrete:{spell_numbers(part.values)};{spell_numbers(part.weights)}"
    return _spell(part, _MARGINALS)


def spell_loss(loss: Any) -> str:
    if isinstance(loss, losses.Balanced):
        return f"balanced:{spell_numbers(loss.weight)},{spell_loss(loss.loss)}"
    return _spell(loss, _LOSSES)


def spell_quantity(quantity: Any) -> str:
    return quantity if isinstance(quantity, str) else _spell(quantity, _QUANTITIES)


def spell_target(target: Any) -> dict[str, Any]:
    word, arguments = _entry(target, _TARGETS)
    units = {name: getattr(target, name, None) for name in ("row", "age")}
    given = {name: np.asarray(value).tolist() for name, value in units.items() if value is not None}
    return {word: list(arguments.values())} | given


def spell_scheme(scheme: Any) -> dict[str, Any]:
    if isinstance(scheme, Stratified):
        strata = [{"at": conditions, **spell_scheme(own)} for conditions, own in scheme.strata]
        return {"kind": STRATIFIED, "strata": strata}
    word, arguments = _entry(scheme, SCHEMES)
    return {"kind": word, **arguments}
