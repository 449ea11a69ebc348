"""Turns the flags of `iwjax fit` into a `Request`: the families, prior and questions."""

import dataclasses
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

from iwjax._core.struct import replace
from iwjax.cli.options import FAMILY_NAMES, numbers, parsed
from iwjax.data.sample import Sample
from iwjax.families.family import Family
from iwjax.io.notation import one_of, parse_family, parse_marginal
from iwjax.models.quantities import BLife, MeanLife, Reliability
from iwjax.posterior.posterior import Posterior
from iwjax.posterior.prediction.targets import (
    FailuresWithin,
    Future,
    NextFailure,
    NextRecord,
    Remaining,
    Target,
)
from iwjax.priors.prior import PARTS, Prior

_CHOICES = {None: ["weibull", "inverse-weibull"], "all": list(FAMILY_NAMES)}
# Each flag's target, and how many numbers it takes.
_TARGETS: dict[str, tuple[Callable[..., Target], tuple[int, ...]]] = {
    "next-failure": (NextFailure, (1,)),
    "remaining": (lambda k, age=None: Remaining(k, age=age), (1, 2)),
    "future": (Future, (2,)),
    "next-record": (NextRecord, (1,)),
    "failures-within": (FailuresWithin, (1,)),
}


@dataclasses.dataclass(frozen=True)
class Request:
    """What the user asked `iwjax fit` to compute.

    Attributes:
        families: the families to fit and compare.
        prior: the prior for the first family. The others get the default.
        level: the probability of every interval.
        method: the method of `fit`.
        sampling: a sampler's key, draws and chains, as arguments of `fit`.
        quantities: the B-lives, reliabilities and mean life to estimate.
        targets: the things to predict.
        stated: each part of the prior as the user typed it. It is empty for the default prior.
        has_bounds: whether one-sided bounds are wanted.
        has_rate: whether the rate's interval is wanted, which with few failures is the slowest.
        forecast: the keywords of `forecast`, if one is wanted.
        costs: those of a planned and of an unplanned replacement, if the best age is wanted.
        in_service: the units that predictions are about, unless they are all the survivors.
    """

    families: Sequence[type[Family]]
    prior: Prior
    level: float
    method: str
    sampling: dict[str, Any]
    quantities: Sequence[BLife | Reliability | MeanLife]
    targets: Sequence[Target]
    stated: dict[str, str]
    has_bounds: bool = False
    has_rate: bool = True
    forecast: dict[str, Any] | None = None
    costs: list[float] | None = None
    in_service: Sample | None = None

    def predicting(self, posterior: Posterior) -> Posterior:
        """Return the posterior with only the units in service as its survivors, for predictions."""
        return posterior if self.in_service is None else replace(posterior, _sample=self.in_service)

    def for_family(self, family: type[Family]) -> "Request":
        """Return the request for one family. The stated prior applies only to the first."""
        is_first = family is self.families[0]
        return self if is_first else dataclasses.replace(self, prior=Prior(), stated={})

    @property
    def times(self) -> list[Target]:
        """The targets that are not counts."""
        return [target for target in self.targets if not isinstance(target, FailuresWithin)]


def stated_priors(flags: dict[str, Any]) -> Iterator[tuple[str | None, str, str]]:
    """Yield each prior flag's group (None for all groups), its parameter, and its text."""
    for part in PARTS:
        texts = flags[f"{part}_prior"]
        if len({text.rpartition("=")[0].strip() for text in texts}) < len(texts):
            raise ValueError(f"--{part}-prior is given twice for the same data.")
        for text in texts:
            group, is_grouped, prior = text.rpartition("=")
            if is_grouped and not (flags["by"] or flags["modes"]):
                raise ValueError(f"--{part}-prior: a prior for one group needs --by.")
            yield group.strip() if is_grouped else None, part, prior


def prior_of(stated: dict[str, str], fraction: float) -> Prior:
    """Parse the text of each part into a `Prior`. `fraction` says which B-life "life" means."""
    parts = {
        part: parsed(f"{part}-prior", parse_marginal, text, part) for part, text in stated.items()
    }
    return Prior(**parts, fraction=fraction if "life" in parts else None)


def request_of(flags: dict[str, Any], group: str | None = None) -> Request:
    """Return the request that the flags make, for all the data or for one group."""

    def each(flag: str) -> list[float]:
        return [x for text in flags[flag.replace("-", "_")] for x in numbers(flag, text, (1,))]

    percents = each("b-life")
    if not all(0 < percent < 100 for percent in percents):
        raise ValueError("--b-life is a percentage between 0 and 100: 10 for B10.")
    common, own = (
        {part: text for name, part, text in stated_priors(flags) if name == each}
        for each in (None, group)
    )
    if own.keys() - {"shape"}:  # a group's prior on its scale replaces a common one on the rate
        common = {part: text for part, text in common.items() if part == "shape"}
    stated = {part: text for part in PARTS if (text := (common | own).get(part)) is not None}
    return Request(
        families=list(map(parse_family, _CHOICES.get(flags["family"], [flags["family"]]))),
        prior=prior_of(stated, percents[0] / 100),
        level=flags["level"],
        method=flags["method"] or "quadrature",
        sampling={"key": flags["seed"], "draws": flags["draws"], "chains": flags["chains"]},
        quantities=[
            *(BLife(percent / 100) for percent in percents),
            *(parsed("reliability", Reliability, time) for time in each("reliability")),
            *[MeanLife()] * flags["mean_life"],
        ],
        targets=[
            parsed(flag, kind, *numbers(flag, text, sizes))
            for flag, (kind, sizes) in _TARGETS.items()
            for text in flags[flag.replace("-", "_")]
        ],
        stated=stated,
        has_bounds=flags["bounds"],
        forecast=_forecast_options(flags),
        costs=flags["replace"] and numbers("replace", flags["replace"], (2,)) or None,
    )


def _forecast_options(flags: dict[str, Any]) -> dict[str, Any] | None:
    """Return the keywords of `forecast` that the flags give, or None if they ask for none."""
    if flags["forecast"] is None:
        if given := [name for name in ("usage", "sales", "cover") if flags[name] is not None]:
            raise ValueError(f"--{given[0]} goes with --forecast.")
        return None
    if (flags["usage"] is None) != flags["nevada"]:
        raise ValueError(
            "A Nevada chart's ages are in its own periods, so it takes no --usage."
            if flags["nevada"]
            else "--forecast needs --usage: the time that a unit runs in a period, such as 200."
        )
    return {
        "periods": flags["forecast"],
        "usage": 1.0 if flags["nevada"] else flags["usage"],
        "warranty": flags["warranty"] if flags["cover"] is None else flags["cover"],
        "sales": numbers("sales", flags["sales"] or "0"),
    }


def with_weibayes(flags: dict[str, Any]) -> dict[str, Any]:
    """Return the flags with `--weibayes` spelled out.

    Under a flat prior on the rate, a lower bound on a life is the classical one: from χ² with
    2r + 2 degrees of freedom, after r failures.
    """
    if flags["weibayes"] is None:
        return flags
    if flags["family"] not in (None, "weibull") or any(flags[f"{part}_prior"] for part in PARTS):
        raise ValueError("--weibayes sets the family and the prior, so give neither.")
    prior = {"shape_prior": (f"fixed:{flags['weibayes']:.15g}",), "rate_prior": ("gamma:1,0",)}
    return flags | prior | {"family": "weibull", "bounds": True}


def own_requests(flags: dict[str, Any], groups: Collection[str]) -> dict[str, Request]:
    """Return a request for each group that has a prior of its own."""
    named = sorted({name for name, _, _ in stated_priors(flags) if name is not None})
    return {one_of(name, groups, "group in a prior:"): request_of(flags, name) for name in named}
