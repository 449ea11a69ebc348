"""Turns the flags of `iwjax fit` into a model, its prior, and the use condition."""

from collections.abc import Collection
from typing import Any

from iwjax.cli.options import numbers, parsed
from iwjax.cli.request import stated_priors
from iwjax.data.covariates import listed
from iwjax.io.model_notation import parse_parts
from iwjax.io.names import words
from iwjax.io.read import Reading
from iwjax.models import CompetingRisks, Defective, Hierarchical, Regression, Threshold
from iwjax.models.row_model import RowModel
from iwjax.models.terms import level_name

MODEL_FLAGS = ("stress", "compare", "pool", "modes", "defective", "threshold")


def check_flags(flags: dict[str, Any], has_scheme: bool) -> None:
    """Refuse flags that do not go together, before the file is read."""
    given = [name for name in MODEL_FLAGS if flags[name]]
    if flags["use"] and not flags["stress"]:
        raise ValueError("--use needs --stress.")
    if flags["prior"] and not given:
        raise ValueError(
            "--prior goes with --stress and the like. Use --shape-prior or --scale-prior."
        )
    if len(given) > 1 and given[-1] in MODEL_FLAGS[3:]:
        raise ValueError(f"--{given[0]} and --{given[-1]} are different models. Give one of them.")
    if given and flags["by"] and not (flags["compare"] or flags["pool"]):
        raise ValueError(
            f"--{given[0]} takes --by only with --stress, and with --compare or --pool."
        )
    if given and any(flags[name] for name in ("life_prior", "records", "next_record", "weibayes")):
        raise ValueError(
            f"--{given[0]} takes no --life-prior, --records, --next-record or --weibayes."
        )
    if has_scheme and given and given[0] in MODEL_FLAGS[:4]:
        raise ValueError(f"With --{given[0]}, list the survivors in the file, and not by --n.")


def model_of(
    reading: Reading, family: Any, flags: dict[str, Any], has_own_shapes: bool
) -> RowModel:
    """Return the model that the flags name, for the file's data."""
    groups = reading.columns.get("groups", "")
    model: RowModel
    if reading.are_modes:
        raise ValueError(f"{groups!r:.60} holds failure modes, which compete. Give it to --modes.")
    if flags["modes"]:
        model = CompetingRisks(family)
    elif flags["defective"] or flags["threshold"]:
        model = (Defective if flags["defective"] else Threshold)(family)
    elif flags["pool"]:
        model = Hierarchical(Regression(family, reading.terms) if reading.terms else family, groups)
    else:
        terms = reading.terms | ({groups: "factor"} if groups else {})
        model = Regression(family, terms, groups if has_own_shapes else None)
    return model.for_sample(reading.sample)


def stated_prior(model: RowModel, flags: dict[str, Any]) -> dict[str, str]:
    """Return the text of each part of the prior that the user gave, by the parameter's name.

    A flag such as --shape-prior with no group is for that parameter of every mode or group.
    """
    stated: dict[str, str] = {}
    for group, part, text in sorted(stated_priors(flags), key=lambda each: each[0] is not None):
        every = [name for name in model._supports if name.partition("[")[0] == part]
        stated |= dict.fromkeys(
            every or [part] if group is None else [level_name(part, group)], text
        )
    for given in flags["prior"]:
        name, is_named, text = given.rpartition("=")
        if not is_named or name.strip() in stated:
            raise ValueError("--prior takes NAME=PRIOR, once for each name, as in sd=gamma:2,4.")
        stated[_meant(name, model._supports) or name] = text
    return stated


def prior_of(model: RowModel, stated: dict[str, str]) -> Any:
    """Parse and check the prior."""
    return parsed("prior", lambda: model.stated(parse_parts(stated, model)))


def use_of(reading: Reading, flags: dict[str, Any]) -> dict[str, Any]:
    """Return the use condition: a value for every stress, or nothing."""
    use: dict[str, Any] = {}
    for given in flags["use"]:
        name, _, text = given.rpartition("=")
        if (column := _meant(name, reading.terms)) is None or column in use:
            raise ValueError(f"--use takes COLUMN=VALUE, once for each of {listed(reading.terms)}.")
        is_level = reading.terms[column] == "factor"
        use[column] = text.strip() if is_level else numbers("use", text, (1,))[0]
    if use and (missing := [name for name in reading.terms if name not in use]):
        raise ValueError(f"--use needs a value for {listed(missing)} too.")
    return {name: use[name] for name in reading.terms if use}


def _meant(typed: str, names: Collection[str]) -> str | None:
    """Return the one name that the user means, in spite of letter case and punctuation."""
    same = [name for name in names if words(name) == words(typed)]
    return typed.strip() if typed.strip() in names else same[0] if len(same) == 1 else None
