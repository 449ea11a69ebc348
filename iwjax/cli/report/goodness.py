"""The report's section on goodness of fit."""

from iwjax._core.status import NoAnswerError
from iwjax.cli.options import FAMILY_NAMES
from iwjax.cli.report.analysis import Analysis
from iwjax.cli.report.sections import Section
from iwjax.data.sample import is_complete
from iwjax.posterior.goodness import ks_test, predictive_check


def goodness_section(analysis: Analysis, seed: int) -> Section:
    """Return each family's predictive p-value, and for complete data its K-S distance."""
    rows, notes = [], ["A predictive p-value below 0.1 is a sign of misfit."]
    for name, (posterior, best, _) in analysis.fits.items():
        try:
            rows.append([FAMILY_NAMES[name], f"{predictive_check(posterior, seed).p_value:.2f}"])
        except NoAnswerError as error:
            return Section("Goodness of fit", [str(error)])
        if best is not None and is_complete(posterior.sample):
            # Give only the distance. The test's p-value would be too large, since the distribution
            # was fitted to these data.
            rows[-1].append(f"{ks_test(posterior.sample, best.distribution).distance:.4f}")
    header = ["family", "predictive p-value", "K-S distance at the MLE"]
    return Section("Goodness of fit", [], header[: len(rows[0])], rows, notes, is_folded=True)
