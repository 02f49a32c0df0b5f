"""The self-contained report, and the summary that a notebook shows."""

import base64
from collections.abc import Callable
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

import jinja2

from jaxdrift._files import replacing
from jaxdrift._fit.analysis import Analysis
from jaxdrift._notices import InputError
from jaxdrift._report import findings, words
from jaxdrift._report.view import View, view_of


def write_report(
    analysis: Analysis,
    path: str | PathLike[str],
    command: str | None = None,
    overwrite: bool = False,
) -> None:
    """Write the report of a fit, with the `command` that made it if there was one."""
    path = Path(path).expanduser()
    try:
        if path.is_dir():
            raise InputError(f"{path} is a directory. Name a file, such as report.html.")
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists. Pass overwrite=True, or choose another name.")
        with replacing(path) as scratch:
            scratch.write_text(report_html(view_of(analysis), command), encoding="utf-8")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error


def report_html(
    view: View, command: str | None = None, truth: Callable[[Any], Any] | None = None
) -> str:
    reasons = [doubt.as_dict() for doubt in view.analysis.state_grades]
    return _render(
        "report.html", view, command=command, pictures=_pictures(view, truth), states=reasons
    )


def summary_html(analysis: Analysis) -> str:
    return _render("summary.html", view_of(analysis))


def _render(template: str, view: View, **more: Any) -> str:
    figures = findings.key_figures(view.summary, view.names)
    page = templates().get_template(template)
    return page.render(summary=view.summary, names=view.names, figures=figures, **more)


@cache
def templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxdrift._report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: words.printable(value) if type(value) is str else value,
    )
    environment.globals.update(findings=findings, words=words)
    return environment


def _pictures(view: View, truth: Callable[[Any], Any] | None) -> dict[str, list[str]]:
    """The panels of each kind that the page shows, as SVG in base 64."""
    from jaxdrift._report.canvas import Style, house_style, panel_svg
    from jaxdrift._report.plots import shown

    with house_style():
        return {
            kind: [base64.b64encode(panel_svg(one, view, Style(truth))).decode() for one in group]
            for kind, group in shown(view).items()
        }
