"""Sentences on whether a family fits, which one the data favour, and how much that matters."""

import math
from typing import Any

from iwjax._core.text import number
from iwjax.cli.options import FAMILY_NAMES
from iwjax.cli.report.analysis import STRONG
from iwjax.cli.report.sections import Section, asked_in, from_logarithm
from iwjax.cli.report.summary import ranking_of
from iwjax.io.cells import listed

# Kass and Raftery's (1995) grades of evidence, each with its least Bayes factor.
_EVIDENCE = ((150, "very strong"), (STRONG, "strong"), (3, "positive"))
_PARAMETERS = ("shape", "scale", "rate", "mu", "sigma")
_MUCH = 1.25  # answers that differ by this factor would lead to different decisions

Summary = dict[str, Any]


def cautions(found: list[Summary], evidence: dict[str, float]) -> list[str]:
    """Return warnings of misfit, and of answers that depend on a family the data cannot choose.

    `found` has a summary for each group.
    """
    family, lines = found[0]["family"], []
    if misfits := [summary.get("group", "") for summary in found if summary["misfit"]]:
        data = f"the group(s) {listed(misfits)}" if "group" in found[0] else "these data"
        lines.append(
            f"The {FAMILY_NAMES[family]} does not fit {data}, so its answers may be far out. There "
            "may be several failure modes or populations (see --modes, --by and --stress), units "
            "that never fail (--defective) or a least life (--threshold). Or another family may "
            "fit (see --family all)."
        )
    standing = _standing(evidence)
    # Under a stated prior the families' answers would differ by their priors too.
    compared = [summary for summary in found if not summary["stated_prior"]]
    ranges = [(s, name, _medians(s, name, standing)) for s in compared for name in _questions(s)]
    if ranges and family in standing:
        summary, name, medians = max(ranges, key=lambda each: _ratio(*each[1:]))
        if _ratio(name, medians) > _MUCH:
            where = f" in {listed([summary['group']])}" if "group" in summary else ""
            each = (f"{number(x)} under the {FAMILY_NAMES[f]}" for f, x in medians.items())
            lines.append(
                f"The data cannot choose the family, and it matters: {name}{where} is "
                f"{', '.join(each)}."
            )
    return lines


def _standing(evidence: dict[str, float]) -> list[str]:
    """Return the families with no strong evidence against them."""
    ranking = ranking_of(evidence)
    return [each["family"] for each in ranking if not -each["log_bayes_factor"] >= math.log(STRONG)]


def _questions(summary: Summary) -> list[str]:
    """Return the names of the answers to compare across families: all but the parameters."""
    return [name for name in asked_in(summary) if name not in _PARAMETERS] * (
        "comparison" in summary
    )


def _medians(summary: Summary, name: str, families: list[str]) -> dict[str, float]:
    """Return one answer's median under each of these families that has one."""
    fits = summary["comparison"]["families"]
    found = {f: (x["posterior"] | x["predictions"])[name]["median"] for f, x in fits.items()}
    return {f: median for f, median in found.items() if f in families and not math.isnan(median)}


def _ratio(name: str, medians: dict[str, float]) -> float:
    """Return the largest median over the least. A reliability is judged by its distance from 1."""
    values = [1 - x if name.startswith("R(") else x for x in medians.values()] or [0.0]
    least = 1.0 if name.startswith("failures within") else 1e-300
    return max(values) / max(min(values), least)


def verdict(found: list[Summary], evidence: dict[str, float]) -> str:
    """Say which family the data favour, and why another is shown first, if one is."""
    best, second, *_ = ranking_of(evidence)
    name, lead = FAMILY_NAMES[best["family"]], FAMILY_NAMES[found[0]["family"]]
    size = -second["log_bayes_factor"]
    if math.isnan(size):
        return f"The default prior gives no Bayes factor here. The {lead} is shown first."
    factor = (
        f"Bayes factor {from_logarithm(size)} for the {name} against the "
        f"{FAMILY_NAMES[second['family']]}, under the default prior"
    )
    strength = next((words for least, words in _EVIDENCE if size >= math.log(least)), None)
    if any(
        summary["comparison"]["families"].get(best["family"], {}).get("misfit") for summary in found
    ):
        said = f"The {name} misfits least, which is no evidence that it fits ({factor})."
    elif strength:
        degree = "best" if len(evidence) > 2 else "better"
        said = f"The {name} fits {degree}: {strength} evidence ({factor})."
    else:
        said = f"The data hardly tell the families apart ({factor})."
    if name == lead:
        return said
    if evidence[best["family"]] < math.log(STRONG):
        return f"{said} The {lead} leads, since the evidence against it is not strong."
    return f"{said} The {lead} leads, since the prior is for it; see --family {best['family']}."


def comparison_section(summary: Summary, evidence: dict[str, float]) -> Section:
    """Return the section "Which family", with a table if more than two are ranked."""
    comparison, families = summary["comparison"], summary["comparison"]["families"]
    lines = [verdict([summary], evidence)]
    lines += [
        f"No {FAMILY_NAMES[f]} fit. {why}" for f, why in comparison.get("refused", {}).items()
    ]
    maxima = {family: found["mle"]["loglik"] for family, found in families.items()}
    if "ranking" not in comparison:
        shown = ", ".join(f"{FAMILY_NAMES[family]} {x:.2f}" for family, x in maxima.items())
        is_known = not any(map(math.isnan, maxima.values()))
        return Section(
            "Which family",
            lines + [f"Greatest log-likelihood: {shown}."] * is_known,
            is_folded=True,
        )
    asked = _questions(summary)
    medians = {name: _medians(summary, name, list(families)) for name in asked}
    rows = [
        [
            FAMILY_NAMES[family],
            "-" if math.isnan(each["probability"]) else f"{each['probability']:.1%}",
            from_logarithm(-each["log_bayes_factor"]),
            "-" if math.isnan(maxima[family]) else f"{maxima[family]:.2f}",
            *(number(medians[name].get(family, math.nan)) for name in asked),
        ]
        for each in comparison["ranking"]
        if (family := each["family"]) in families
    ]
    header = ["family", "probability", "Bayes factor against it", "log-likelihood", *asked]
    return Section("Which family", lines, header, rows)
