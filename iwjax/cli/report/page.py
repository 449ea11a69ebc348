"""The HTML report: one self-contained page, which embeds its pictures and fetches nothing."""

import base64
import importlib.resources
import re
from typing import Any

from iwjax._core.escaping import in_plot
from iwjax._core.status import NoAnswerError
from iwjax._version import __version__
from iwjax.cli.report.pictures import Picture
from iwjax.cli.report.sections import Section
from iwjax.plots.axes import as_png, new_figure

# The labels of axes that are in the unit of time.
_IN_TIME = re.compile(
    r"time|age|duration|mean life|further time.*|scale|B[\d.]+|.*(failure|record) \d.*", re.I
)


def page(
    title: str,
    sections: list[Section],
    pictures: list[Picture],
    unit: str | None = None,
    brief: Section | None = None,
) -> str:
    """Return the page's HTML. The `brief` comes first, beside the first picture."""
    import jinja2

    template = importlib.resources.files(__package__).joinpath("page.html").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    figures = [_figure(picture, unit) for picture in pictures]
    return environment.from_string(template).render(
        title=title,
        brief=brief,
        sections=sections,
        figures=figures,
        unit=unit,
        version=__version__,
    )


def _figure(picture: Picture, unit: str | None) -> dict[str, Any]:
    """Draw a picture as a base64 PNG. If it has no answer, return the reason as its caption."""
    figure = new_figure(5.6, 4.0)
    try:
        picture.draw(ax=(ax := figure.subplots()))
    except NoAnswerError as error:
        return picture._replace(caption=str(error))._asdict()
    if unit:
        _add_unit(ax, in_plot(unit))
    image = base64.b64encode(as_png(figure)).decode()
    return picture._asdict() | {"image": image}


def _add_unit(ax: Any, unit: str) -> None:
    for axis in (ax.xaxis, ax.yaxis):
        if (text := axis.get_label_text()) == "Hazard rate":
            axis.set_label_text(f"{text} (1 / {unit})")
        elif _IN_TIME.fullmatch(text):
            axis.set_label_text(f"{text} ({unit})")
