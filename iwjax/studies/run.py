"""`study`: runs a simulation study, and writes its summaries."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from iwjax._core.files import write_output
from iwjax.io.notation import checked_table, one_of
from iwjax.plots.axes import as_pdf, as_png
from iwjax.studies.chunks import job_of
from iwjax.studies.design import Design
from iwjax.studies.engine import finished
from iwjax.studies.file import REQUIRED, read_study
from iwjax.studies.folder import PLOTS, TABLES, Folder, versions
from iwjax.studies.measures import measure_names, risk_names
from iwjax.studies.plots import figure_of
from iwjax.studies.processes import on_first, stopping_together
from iwjax.studies.result import StudyResult
from iwjax.studies.tables import Layout
from iwjax.studies.typesetting import as_latex, as_markdown


@stopping_together()
def study(
    file: str | os.PathLike[str] | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    chunk: int | None = None,
    progress: bool = False,
    layout: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> StudyResult:
    """Run a simulation study, from a TOML `file`, from keywords, or from both.

    `family`, `truths`, `schemes`, `replicates` and `seed` are required. A truth is a
    distribution, or a proper `Prior` to draw from. The family may be a model, whose quantities are
    then taken at the conditions `at`. The others, with their defaults:

        priors={"default": None}          methods=["quadrature"]    draws=1000    chains=4
        quantities=["shape", "rate"]      predict=[]                losses=[Squared()]
        intervals=["equal-tailed", "wald"]   (also "hpd" and "profile")        level=0.95
        mle=True                          estimators={}             keep_replicates=False
        resamples=1000                    at={}

    The default quantities are the family's `parameters`. The default method is "sobol" if any
    prior leaves more than two of them free, or a real one. Beside the methods of `fit` there are
    "lindley", "tierney-kadane", "mps" and "bootstrap".

    The schemes, truths, quantities and predictions may each be a dict, whose keys are their labels.

    An estimator of your own maps one `Sample`, with `jax.numpy`, to a dict from quantities'
    labels to an estimate, a pair (lower, upper), or all three. If its arguments are named `batch`,
    `posterior` or `mle`, it gets those of a whole chunk of replicates, and returns arrays.

    Args:
        file: a study file, whose keys the keywords add to or replace.
        out: a folder for the results and a checkpoint. The same call resumes from it.
        chunk: the replicates that a process holds at once. It changes nothing but rounding.
        progress: whether to show a bar on standard error.
        layout: the keywords of `StudyResult.to_latex`, for the tables in the folder.
    """
    chosen = layout_of(layout)
    given = ({} if file is None else read_study(Path(file))) | keywords
    design = Design(**checked_table(given, "the study", REQUIRED, Design.__dataclass_fields__))
    if design.keep_replicates and out is None:
        raise ValueError("keep_replicates needs a folder to keep them in: give out.")
    for name in chosen.measures or ():
        one_of(name, measure_names(design.losses), "measure")
    job, folder = job_of(design), None if out is None else Folder(Path(out))
    with finished(job, folder, chunk, progress) as tallies:
        used = [versions()] if folder is None else on_first(lambda: folder.settings()[1])
        result = StudyResult._of(job.settings, used, tallies, job.labels)
        if folder is not None:
            on_first(lambda: _publish(result, folder, chosen, risk_names(design.losses)))
        return result


def layout_of(keywords: Mapping[str, Any] | None) -> Layout:
    """Check the `layout` of `study`."""
    given = checked_table(keywords or {}, "layout", optional=Layout._fields)
    return Layout.of(
        given.get("rows"), given.get("columns"), given.get("measures"), bool(given.get("errors"))
    )


def _publish(result: StudyResult, folder: Folder, layout: Layout, risks: list[str]) -> None:
    """Write the tables and the plots into the folder."""
    csv, markdown, latex = (folder.path / name for name in TABLES)
    write_output(csv, result.to_csv())
    tables = result._tables(layout)
    write_output(markdown, as_markdown(tables))
    write_output(latex, as_latex(tables))
    for name, measures in zip(PLOTS, (["coverage"], risks), strict=True):
        if (figure := figure_of(result, measures)) is not None:
            write_output(folder.path / name, as_png(figure))
            # A PDF that iwjax did not make is the user's own.
            pdf = (folder.path / name).with_suffix(".pdf")
            if not pdf.exists() or b"/Creator (iwjax)" in pdf.read_bytes():
                write_output(pdf, as_pdf(figure))
