"""The files that describe one fit."""

import importlib
import json
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from jaxdrift._report.html import report_html
from jaxdrift._report.joint import page
from jaxdrift._report.joint.view import JointView
from jaxdrift._report.view import View
from jaxdrift._results import storage
from jaxdrift._results.joint import storage as joint_storage

FILES = ("drift.csv", "posterior.nc", "drift.png", "report.html", "summary.json")
JOINT_FILES = ("surface.csv", "posterior.nc", "surface.png", "report.html", "summary.json")
CURVES = ("drift", "free_energy", "sigma")


def preload() -> None:
    """Import the writers' libraries, half a second's work, while the fit waits for the compiler."""

    def load() -> None:
        for name in (
            "h5netcdf",
            "h5py",
            "jaxdrift._report.plots",
            "matplotlib.backends.backend_svg",
        ):
            importlib.import_module(name)

    threading.Thread(target=load).start()


def write_numbers(view: View, folder: Path) -> None:
    """drift.csv, summary.json and posterior.nc."""
    curves = [*CURVES, "radial_free_energy"] if view.summary["settings"].get("radial") else CURVES
    names = ["x", *(curve + end for curve in curves for end in ("", "_lower", "_upper"))]
    table = np.column_stack([view.grid, *(end for curve in curves for end in getattr(view, curve))])
    formats = ["%.15g"] + ["%.10g"] * (len(names) - 1)
    np.savetxt(folder / "drift.csv", table, formats, ",", header=",".join(names), comments="")
    _write_summary(view.summary, folder)
    storage.save(view.analysis.graded, folder / "posterior.nc")


def write_pictures(
    view: View, folder: Path, command: str, truth: Callable[[Any], Any] | None
) -> None:
    """drift.png and report.html."""
    from jaxdrift._report.plots import drift_png

    (folder / "drift.png").write_bytes(drift_png(view, truth))
    (folder / "report.html").write_text(report_html(view, command, truth), encoding="utf-8")


def _write_summary(summary: dict[str, Any], folder: Path) -> None:
    text = json.dumps(summary, indent=2, allow_nan=False)
    (folder / "summary.json").write_text(text + "\n", encoding="utf-8")


def write_joint(view: JointView, folder: Path, command: str) -> None:
    """All the files of a fit in two coordinates."""
    from jaxdrift._report.joint.plots import surface_png

    columns = *view.draws.chart.place(view.positions).T, *view.free_energy, view.coverage > 0.5
    header = "x,y,free_energy,free_energy_lower,free_energy_upper,visited"
    table = np.column_stack([column.ravel() for column in columns])
    np.savetxt(folder / "surface.csv", table, "%.10g", ",", header=header, comments="")
    _write_summary(view.summary, folder)
    joint_storage.save(view.analysis.graded, folder / "posterior.nc")
    (folder / "surface.png").write_bytes(surface_png(view))
    (folder / "report.html").write_text(page.report_html(view, command), encoding="utf-8")
