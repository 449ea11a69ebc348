"""Models of more than one sample from one family. The public names are those in `__all__`.

`model.py` has the protocol that inference uses, and `one_sample.py` the models that a family's
class stands for. `row_model.py` is the base of the others, each of which has a file. The
likelihoods are in `likelihoods/`. Anything with a posterior distribution is a `Variable`
(`variables.py`): a function of the parameters (`quantities.py`, `comparisons.py`), or a time still
to come (`predictions/`).
"""

from iwjax.models.competing_risks import CompetingRisks
from iwjax.models.defective import Defective
from iwjax.models.hierarchical import Hierarchical
from iwjax.models.regression import Regression
from iwjax.models.step_stress import StepStress
from iwjax.models.threshold import Threshold
from iwjax.models.user_model import define

__all__ = [
    "CompetingRisks",
    "Defective",
    "Hierarchical",
    "Regression",
    "StepStress",
    "Threshold",
    "define",
]
