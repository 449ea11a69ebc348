"""The command's `--sensitivity`: how much its answers depend on the prior."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from iwjax.cli.report.sections import Section
from iwjax.cli.request import Request
from iwjax.posterior.posterior import Posterior
from iwjax.sensitivity.answers import Answer
from iwjax.sensitivity.local import Sensitivity, prior_sensitivity
from iwjax.sensitivity.power import PowerScaling, power_scaling

_SHIFT = (
    "Shift: the change if the hyperparameter grew by its own size, in posterior standard "
    "deviations or interval widths."
)
_POWER = (
    "Power-scaling: how far more weight on the prior, or on the data, moves the posterior. If both "
    "distances reach 0.05, they conflict."
)


class PriorCheck(NamedTuple):
    """The two checks of sensitivity to the prior.

    Attributes:
        local: the derivatives of the answers in each hyperparameter.
        power: the effects of raising the prior, or the likelihood, to a power.
        request: what the user asked for.
    """

    local: Sensitivity
    power: PowerScaling
    request: Request

    @classmethod
    def of(cls, posterior: Posterior, request: Request) -> "PriorCheck":
        """Check the medians of parameters and predicted times, and the quantities' lower bounds."""
        parameters = posterior._free_parameters()
        answers = [Answer.quantile(subject, 0.5) for subject in (*parameters, *request.times)]
        answers += [Answer.lower(quantity, request.level) for quantity in request.quantities]
        return cls(prior_sensitivity(posterior, answers), power_scaling(posterior), request)

    def findings(self, index: tuple[int, ...]) -> dict[str, Any]:
        """Return one data set's part of the JSON document."""
        rows = [self.local._row(index + i) for i in np.ndindex(self.local.status.shape[-2:])]
        figures = ("prior", "likelihood", "prior_shift", "likelihood_shift", "diagnosis")
        columns = {name: getattr(self.power, name)[index].tolist() for name in figures}
        return {
            "sensitivity": [
                {k: v for k, v in row.items() if k != "data_set"} | {"status": row["status"].name}
                for row in rows
            ],
            "power_scaling": [
                {"quantity": name} | {figure: columns[figure][i] for figure in figures}
                for i, name in enumerate(self.power.quantities)
            ],
        }

    @property
    def shown(self) -> Sensitivity:
        """The local sensitivity, limited to the parts of the prior that the user stated."""
        local = self.local
        kept = [
            i
            for i, name in enumerate(local.hyperparameters)
            if name.split(".")[0] in self.request.stated
        ]
        tables = ("derivative", "elasticity", "shift", "monte_carlo_error", "status")
        names = tuple(local.hyperparameters[i] for i in kept)
        return dataclasses.replace(
            local, hyperparameters=names, **{t: getattr(local, t)[..., kept] for t in tables}
        )

    def sections(self) -> list[Section]:
        """Return a table for each check, or one line if the prior is the default."""
        title, shown = "Sensitivity to the prior", self.shown
        if not self.request.stated:
            return [Section(title, ["The prior is the default, which has nothing to tune."])]
        ranges = "A range is held as a gamma (a, b) or a log-normal (mu, sigma)."
        lines = [
            _SHIFT,
            *(
                [ranges]
                if any("range" in text.lower() for text in self.request.stated.values())
                else []
            ),
        ]
        return [
            Section(title, lines, *shown._cells(), shown._notes()),
            Section("Prior against data", [_POWER], *self.power._cells()),
        ]
