"""The report of a fit in two coordinates, and the summary that a notebook shows."""

import base64
from functools import partial
from typing import Any

from jaxdrift._checks.joint.analysis import JointAnalysis
from jaxdrift._report import findings
from jaxdrift._report.html import templates
from jaxdrift._report.joint.findings import key_figures, rotates
from jaxdrift._report.joint.view import JointView


def _render(template: str, view: JointView, **more: Any) -> str:
    figures = key_figures(view.summary, view.names)
    return (
        templates()
        .get_template(template)
        .render(summary=view.summary, names=view.names, figures=figures, **more)
    )


def summary_html(analysis: JointAnalysis) -> str:
    return _render("summary.html", JointView(analysis))


def report_html(view: JointView, command: str | None = None) -> str:
    from jaxdrift._report.canvas import Style, house_style, panel_svg
    from jaxdrift._report.joint.plots import KINDS

    summary, moves = view.summary, findings.is_usable(view.summary, "diffusion")
    wanted = {
        "drift": moves,
        "current": rotates(summary),
        "committor": moves and summary["wells"][1:],
        "lags": view.draws.shows_motion and summary["lag"]["scan"][1:],
    }
    # The committor is to the well whose exchange with the deepest is slowest.
    leaving = [route for route in summary["passage_times"] if route["from"] == 0]
    farthest = max(
        leaving,
        key=lambda route: (
            route["time"]["median"] * summary["wells"][route["to"]]["population"]["median"]
        ),
        default={"to": 1},
    )
    panels = KINDS | {"committor": partial(KINDS["committor"], end=farthest["to"])}
    with house_style():
        pictures = {
            kind: base64.b64encode(panel_svg(panel, view, Style())).decode()
            for kind, panel in panels.items()
            if wanted.get(kind, True)
        }
    return _render("joint.html", view, command=command, pictures=pictures)
