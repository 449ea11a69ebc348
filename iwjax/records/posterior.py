"""What the posteriors of the two record models share."""

from iwjax.posterior.posterior import Posterior
from iwjax.records.model import NOT_IDENTIFIED, ExponentiatedInverseWeibull


class RecordPosterior(Posterior):
    """A posterior of the `ExponentiatedModel`, under a prior that `fit` does not take.

    It has no `Problem`, so each subclass knows for itself which moments exist (`_moment`), and how
    its answers depend on the prior (`_with_inputs`).
    """

    def _described(self, details: str) -> str:
        """Return the text for `repr`, which warns that alpha and beta are not identified."""
        batch = f", batch_shape={self.batch_shape}" if self.batch_shape else ""
        return (
            f"{type(self).__name__}({details}{batch})\n"
            f"{ExponentiatedInverseWeibull.formula}; {NOT_IDENTIFIED}."
        )
