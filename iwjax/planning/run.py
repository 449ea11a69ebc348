"""`plan`: runs each candidate test as a cell of a study."""

import functools
import os
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from iwjax._core.checks import as_whole
from iwjax._core.keys import Keys, key_data
from iwjax.data.schemes.scheme import BuiltIn, Scheme, check_scheme
from iwjax.families.family import Family
from iwjax.models.quantities import BLife, QuantityLike
from iwjax.models.row_model import Fittable
from iwjax.planning.outcomes import run_chunk
from iwjax.planning.plans import Figures, Plans
from iwjax.planning.question import Question, Requirement
from iwjax.posterior.labels import label
from iwjax.priors.stated import PriorLike
from iwjax.studies.engine import Cell, Job, finished
from iwjax.studies.folder import Folder
from iwjax.studies.migrations import PASSING_RULE, RULE
from iwjax.studies.processes import stopping_together
from iwjax.studies.spelling import scheme_label, spell_scheme
from iwjax.studies.truths import check_size
from iwjax.studies.user_functions import user_functions

B10 = BLife(0.1)


class Runner(NamedTuple):
    """Holds the arguments of `plan` that say how to run the simulations."""

    key: Keys
    out: Path | None
    chunk: int | None
    progress: bool

    @classmethod
    def of(cls, key: Any, out: Any, chunk: int | None, progress: bool) -> "Runner":
        return cls(Keys(key_data(key)), None if out is None else Path(out), chunk, progress)

    @stopping_together()
    def run(
        self,
        question: Question,
        schemes: list[Scheme],
        replicates: int,
        wanted: Collection[str] = Figures._fields,
        follows_timed: bool = False,
    ) -> Plans:
        """Simulate each scheme, or resume from the folder, and return the figures.

        Args:
            wanted: the figures that are needed.
            follows_timed: whether an earlier run of the same search had timed tests. Their results
                chose these schemes, so the rule for passing is a setting of this run too.
        """
        settings = question.settings() | {
            "plan": list(map(spell_scheme, schemes)),
            "figures": sorted(wanted),
            "replicates": replicates,
            "key": self.key.words.tolist(),
        }
        timed = question.timed_among(schemes)
        if timed or follows_timed:
            settings[RULE] = PASSING_RULE
        cells = [Cell(s, question.truth, (scheme_label(s), ""), s._times_drawn()) for s in schemes]
        run = functools.partial(run_chunk, question, wanted, self.key, set(map(id, timed)))
        parts: tuple[Any, ...] = (
            question.family,
            cells,
            {"prior": question.prior},
            {label(question.quantity): question.quantity},
            {},
            question.at,
        )
        job = Job(
            settings, cells, replicates, run, functions=functools.partial(user_functions, *parts)
        )
        folder = None if self.out is None else Folder(self.out)
        with finished(job, folder, self.chunk, self.progress) as tallies:
            return Plans._of(schemes, tallies)


def as_schemes(schemes: Iterable[Scheme]) -> list[Scheme]:
    """Return the candidates as a list, checked."""
    candidates = list(schemes) if isinstance(schemes, Iterable) else [schemes]
    if not candidates:
        raise ValueError("Give at least one scheme.")
    for scheme in candidates:
        check_scheme(scheme)
        check_size(scheme)
        if isinstance(scheme, BuiltIn) and scheme.batch_shape:
            raise ValueError("A plan takes single schemes, not arrays: list each one separately.")
    return candidates


def plan(
    truth: Family | PriorLike,
    schemes: Iterable[Scheme],
    *,
    quantity: QuantityLike = B10,
    prior: PriorLike = None,
    family: Fittable | None = None,
    at: Mapping[str, Any] | None = None,
    requirement: Requirement | None = None,
    costs: Mapping[str, float] | None = None,
    level: float = 0.95,
    replicates: int = 10_000,
    key: Any = 0,
    out: str | os.PathLike[str] | None = None,
    chunk: int | None = None,
    progress: bool = False,
) -> Plans:
    """Return what each candidate test would cost and show.

    Each simulated outcome gets its own posterior. All candidates get the same random numbers.

    Args:
        truth: a distribution, a model with values for its parameters, or a proper prior to draw
            each test's from.
        schemes: the candidates.
        quantity: the positive quantity that the test is for; by default the B10 life.
        prior: the one under which the outcome will be analysed; by default that of `fit`.
        family: the family or the model, which is needed if the truth is a prior.
        at: for a model, the conditions at which the quantity is taken, such as the use stress.
        requirement: what the test is to show, for `assurance` and `false_pass`. An outcome with
            too few failures to estimate the shape is judged by a demonstration test.
        costs: for each "unit", each "failure" and each unit of "time".
        level: of the interval whose ends give `interval_ratio`.
        replicates: simulated tests for each candidate.
        key: a JAX key or an integer seed.
        out, chunk, progress: as for `study`: a folder to resume from, the replicates held at
            once, and whether to show a bar.

    >>> import iwjax as iw
    >>> schemes = [iw.Type2(20, 10), iw.Type2(40, 10)]
    >>> plans = iw.plan(iw.Weibull(2.0, scale=1000.0), schemes, replicates=200)
    >>> print(plans.log_variance.round(2), plans.duration.round(-1))
    [0.15 0.08] [810. 530.]
    """
    question = Question(truth, family, quantity, prior, requirement, costs, level, at)
    runner = Runner.of(key, out, chunk, progress)
    return runner.run(question, as_schemes(schemes), as_whole(replicates, "replicates", 2))
