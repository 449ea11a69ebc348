"""Reads a study file: TOML, with the keywords of `study` as its keys."""

import dataclasses
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from iwjax.families.family import Family
from iwjax.families.location_scale import LocationScale
from iwjax.io import model_notation, notation
from iwjax.models.row_model import Fittable, RowModel
from iwjax.priors.prior import Prior
from iwjax.studies.design import LABELLED, Design

FORMAT = 1
_MOST_BYTES = 1 << 20
REQUIRED = ("family", "truths", "schemes", "replicates", "seed")


def read_study(path: Path) -> dict[str, Any]:
    """Return the file's keywords, with its families, priors, schemes and the like as objects."""
    with open(path, "rb") as file:
        content = file.read(_MOST_BYTES + 1)
    if len(content) > _MOST_BYTES:
        raise ValueError(f"{path} is too large to be a study file.")
    try:
        table = tomllib.loads(content.decode("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not TOML in UTF-8: {error}") from None
    if (stated := table.pop("format", FORMAT)) != FORMAT:
        raise ValueError(f"{path} has format {stated!r:.20}, and this release reads {FORMAT}.")
    known = [field.name for field in dataclasses.fields(Design) if field.name != "estimators"]
    notation.checked_table(table, "the study file", REQUIRED[:1], [*known, "model"])

    family: Any = notation.parse_family(table["family"])
    if "model" in table:
        family = _within(
            "model", lambda each: model_notation.parse_model(each, family), table.pop("model")
        )
    table["family"] = family
    if "priors" in table:
        if not isinstance(table["priors"], dict):
            raise ValueError("priors are named, as in: priors.default = {}")
        table["priors"] = {
            name: _within(f"priors.{name}", lambda each: _parse_prior(each, family), prior)
            for name, prior in table["priors"].items()
        }
    parsers: dict[str, Callable[[Any], Any]] = {
        "truths": lambda truth: _parse_truth(truth, family, table.get("priors", {})),
        "schemes": notation.parse_scheme,
        # A model's names are known only with its strata, so the design parses those.
        "quantities": lambda x: (
            x if isinstance(family, RowModel) else notation.parse_quantity(x, family)
        ),
        "predict": notation.parse_target,
        "losses": notation.parse_loss,
    }
    for key, parse in parsers.items():
        if isinstance(table.get(key), list):
            table[key] = [_within(f"{key}[{i}]", parse, item) for i, item in enumerate(table[key])]
        elif key in LABELLED and isinstance(table.get(key), dict):
            table[key] = {
                name: _within(f"{key}.{name}", parse, x) for name, x in table[key].items()
            }
    return table


def _within(place: str, parse: Callable[[Any], Any], value: Any) -> Any:
    """Parse a value, and name its place in the file if that fails."""
    try:
        return parse(value)
    except ValueError as error:
        raise ValueError(f"In {place}: {error}") from None


def _parse_prior(table: Any, family: Fittable) -> Any:
    if isinstance(family, RowModel):
        return model_notation.parse_parts(table, family)
    return notation.parse_prior(table, family)


def _parse_truth(table: Any, family: Fittable, priors: dict[str, Prior]) -> Family | Prior:
    """Return the distribution that a table states, or the prior that it names or states."""
    if isinstance(table, dict) and "prior" in table:
        prior = notation.checked_table(table, "a drawn truth", ["prior"])["prior"]
        if isinstance(prior, dict):
            return _parse_prior(prior, family)
        return priors[notation.one_of(prior, priors, "prior")]
    if isinstance(family, RowModel):
        values = notation.checked_table(table, "a truth", optional=table)
        return family(**{name: notation.plain_number(x, name) for name, x in values.items()})
    is_location_scale = issubclass(family, LocationScale)
    dispersion = "sigma" if isinstance(table, dict) and "sigma" in table else "shape"
    needed = [dispersion] if is_location_scale else family.parameters
    given = notation.checked_table(table, "a truth", needed, [*family._supports, "prior"])
    return family(**{name: notation.plain_number(value, name) for name, value in given.items()})
