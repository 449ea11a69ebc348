"""The text notation for models, and for their priors and quantities. See `notation.py`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from iwjax.families.family import Family
from iwjax.io import notation
from iwjax.models.comparisons import Ratio, StressStrength
from iwjax.models.competing_risks import CompetingRisks
from iwjax.models.defective import Defective
from iwjax.models.extended_family import ExtendedFamily
from iwjax.models.hierarchical import Hierarchical
from iwjax.models.regression import Regression
from iwjax.models.row_model import RowModel
from iwjax.models.step_stress import StepStress
from iwjax.models.threshold import Threshold
from iwjax.priors.marginals import Marginal

# Each kind's required and optional keys.
_KINDS = {
    "regression": (["terms"], ["shape_by"]),
    "hierarchical": (["lot"], ["terms", "shape_by"]),
    "competing-risks": ([], ["families"]),
    "step-stress": (["changes"], []),
    "defective": ([], []),
    "threshold": ([], []),
}


def parse_model(table: Any, family: Any) -> RowModel:
    """Parse a table such as { kind = "regression", terms = { celsius = "arrhenius" } }."""
    kind = notation.one_of(
        notation.checked_table(table, "a model", ["kind"], table)["kind"], _KINDS, "model"
    )
    notation.checked_table(table, kind, ["kind", *_KINDS[kind][0]], _KINDS[kind][1])
    if table.keys() & {"terms", "shape_by"}:
        family = Regression(family, table.get("terms", {}), table.get("shape_by"))
    if "families" in table:
        named = notation.checked_table(table["families"], "families", optional=table["families"])
        family = {cause: notation.parse_family(word) for cause, word in named.items()}
    match kind:
        case "hierarchical":
            return Hierarchical(family, table["lot"])
        case "competing-risks":
            return CompetingRisks(family)
        case "step-stress":
            return StepStress(family, table["changes"])
        case "defective" | "threshold":
            return (Defective if kind == "defective" else Threshold)(family)
    return family


def spell_model(model: RowModel) -> tuple[type[Family], dict[str, Any]]:
    """Return a model's family, and the table that `parse_model` takes with it."""
    match model:
        case Regression():
            shape_by = {} if model._shape_by is None else {"shape_by": model._shape_by}
            return model.family, {"kind": "regression", "terms": dict(model._terms), **shape_by}
        case Hierarchical():
            terms = spell_model(model._base)[1] if model._base._intercept == "intercept" else {}
            return model.family, terms | {"kind": "hierarchical", "lot": model._lot}
        case CompetingRisks():
            words = [notation.spell_family(mode.family) for mode in model._modes]
            families = dict(zip(model.causes, words, strict=True))
            return model._modes[0].family, {"kind": "competing-risks", "families": families}
        case StepStress():
            return model._family, {
                "kind": "step-stress",
                "changes": np.asarray(model.changes).tolist(),
            }
        case ExtendedFamily():
            return model._base.family, {"kind": type(model).__name__.lower()}
    ranges = {name: support.value for name, support in model.supports.items()}
    return model.family, {"kind": "defined", "parameters": ranges}


def parse_parts(table: Any, model: RowModel) -> dict[str, Marginal]:
    """Parse a table that has the text of a prior for each parameter that it names."""
    named = notation.checked_table(table, "a prior", optional=table)
    coefficients = {"intercept", *model.covariates}
    return {
        name: notation.parse_marginal(text, stem, stem in coefficients)
        for name, text in named.items()
        for stem in [name if name in coefficients else name.partition("[")[0]]
    }


def parse_quantity(given: Any, model: RowModel) -> Any:
    """Parse a parameter's name or a family's quantity; or a table that compares two conditions.

    Those are { ratio = "b10", first = {...}, second = {...} } and { stress = {...}, strength =
    {...} }.
    """
    if isinstance(given, str):
        return given if given in model._supports else notation.parse_quantity(given, _Names(model))
    if not isinstance(given, Mapping):
        return given
    if "ratio" not in given:
        return StressStrength(**notation.checked_table(given, "a quantity", ["stress", "strength"]))
    table = notation.checked_table(given, "a ratio", ["ratio", "first", "second"])
    return Ratio(parse_quantity(table["ratio"], model), table["first"], table["second"])


class _Names:
    """Every name that can be asked of a model, with conditions or without."""

    def __init__(self, model: RowModel) -> None:
        self._supports = dict.fromkeys(
            [*model._supports, *model.family._supports, "shape", "scale"]
        )


def spell_comparison(quantity: Ratio | StressStrength) -> dict[str, Any]:
    """Return a comparison's two sets of conditions, as `parse_quantity` takes them."""
    return {name: spell_conditions(x) for name, x in vars(quantity).items() if name != "quantity"}


def spell_conditions(conditions: Mapping[str, Any]) -> dict[str, Any]:
    """Return conditions as JSON values, with 40 and 40.0 alike."""
    plain = {name: np.asarray(value).tolist() for name, value in conditions.items()}
    return {name: float(x) if isinstance(x, int) else x for name, x in plain.items()}
