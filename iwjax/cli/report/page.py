"""The report: one page that holds its own pictures and fetches nothing."""

import base64
import importlib.resources

from iwjax._core.status import NoAnswerError
from iwjax._version import __version__
from iwjax.cli.report.pictures import Picture
from iwjax.cli.report.sections import Section
from iwjax.plots.axes import as_png, new_figure


def page(title: str, sections: list[Section], pictures: list[Picture]) -> str:
    import jinja2

    template = importlib.resources.files(__package__).joinpath("page.html").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    figures = list(map(_figure, pictures))
    return environment.from_string(template).render(
        title=title, sections=sections, figures=figures, version=__version__
    )


def _figure(picture: Picture) -> dict[str, str]:
    figure = new_figure(5.6, 4.0)
    try:
        picture.draw(ax=figure.subplots())
    except NoAnswerError as error:
        return {"title": picture.title, "caption": str(error)}
    image = base64.b64encode(as_png(figure)).decode()
    return {"title": picture.title, "caption": picture.caption, "image": image}
