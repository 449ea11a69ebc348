"""Which family the data favour, in words, and how far that matters."""

import math
from typing import Any

from iwjax._core.text import number
from iwjax.cli.options import FAMILY_NAMES
from iwjax.cli.report.sections import Section, asked_in, family_section, from_logarithm

# Kass and Raftery's (1995) words, by the Bayes factor that earns them.
_EVIDENCE = ((150, "very strong"), (20, "strong"), (3, "positive"))
_PARAMETERS = ("shape", "scale", "rate", "mu", "sigma")


def fit_sections(summary: dict[str, Any]) -> list[Section]:
    """The preferred family first."""
    if "comparison" not in summary:
        return [family_section(summary["family"], summary, summary)]
    families = {summary["family"]: summary} | summary["comparison"]["families"]
    shown = (family_section(name, found, summary) for name, found in families.items())
    return [comparison_section(summary), *shown]


def comparison_section(summary: dict[str, Any]) -> Section:
    comparison, name = summary["comparison"], FAMILY_NAMES[summary["family"]]
    lines = [f"No {FAMILY_NAMES[f]} fit. {why}" for f, why in comparison.get("refused", {}).items()]
    if "ranking" in comparison:
        return _ranking_section(summary, lines)
    size = abs(comparison["log_bayes_factor"])
    if not math.isnan(size):
        words = _strength(size)
        factor = f"Bayes factor {from_logarithm(size)} under the default prior"
        lines.append(
            f"The {name} fits better: {words} evidence ({factor})."
            if words
            else f"The data hardly tell the families apart ({factor}, for the {name})."
        )
    elif not lines:
        lines.append(f"The default prior gives no Bayes factor here. The {name} is shown first.")
    maxima = {FAMILY_NAMES[f]: each["mle"]["loglik"] for f, each in comparison["families"].items()}
    if not any(map(math.isnan, maxima.values())):
        shown = ", ".join(f"{family} {value:.2f}" for family, value in maxima.items())
        lines.append(f"Greatest log-likelihood: {shown}.")
    return Section("Which family", lines)


def _strength(log_factor: float) -> str | None:
    return next((words for least, words in _EVIDENCE if log_factor >= math.log(least)), None)


def _ranking_section(summary: dict[str, Any], refusals: list[str]) -> Section:
    families, ranking = (summary["comparison"][key] for key in ("families", "ranking"))
    behind = {each["family"]: -each["log_bayes_factor"] for each in ranking}
    (best, *others), asked = behind, [name for name in asked_in(summary) if name not in _PARAMETERS]
    tied = [FAMILY_NAMES[name] for name in behind if behind[name] < math.log(_EVIDENCE[-1][0])]
    if not others or math.isnan(behind[others[0]]):
        verdict = "The default prior gives no Bayes factors here. "
        verdict += f"The {FAMILY_NAMES[best]} is shown first."
    elif len(tied) > 1:
        verdict = (
            f"The data cannot tell the {', the '.join(tied[:-1])} and the {tied[-1]} apart "
            "(Bayes factors under 3, under the default prior)."
        )
    else:
        verdict = (
            f"The {FAMILY_NAMES[best]} fits best: {_strength(behind[others[0]])} evidence "
            f"(Bayes factor {from_logarithm(behind[others[0]])} against the "
            f"{FAMILY_NAMES[others[0]]}, under the default prior)."
        )
    medians = {
        family: {
            name: (found["posterior"] | found["predictions"])[name]["median"] for name in asked
        }
        for family, found in families.items()
    }
    rows = [
        [
            FAMILY_NAMES[name],
            "-" if math.isnan(each["probability"]) else f"{each['probability']:.1%}",
            from_logarithm(behind[name]),
            "-" if math.isnan(top := families[name]["mle"]["loglik"]) else f"{top:.2f}",
            *map(number, medians[name].values()),
        ]
        for name, each in zip(behind, ranking, strict=True)
    ]
    standing = [name for name in behind if not behind[name] >= math.log(_EVIDENCE[1][0])]
    spreads = (_spread(name, [medians[family][name] for family in standing]) for name in asked)
    notes = [
        f"Among the {len(standing)} families with no strong evidence against them, "
        f"{'; '.join(spreads)}."
    ]
    header = ["family", "probability", "Bayes factor against it", "log-likelihood", *asked]
    return Section("Which family", [verdict, *refusals], header, rows, notes * (len(standing) > 1))


def _spread(name: str, medians: list[float]) -> str:
    low, high = min(medians), max(medians)
    factor = f", a factor of {high / low:.3g}" if 0 < low <= high < math.inf else ""
    return f"{name} runs from {number(low)} to {number(high)}{factor}"
