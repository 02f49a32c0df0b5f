"""The files that describe one fit."""

import importlib
import json
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from jaxdrift._report.energies import plumed_grid, write_weights
from jaxdrift._report.findings import is_surface
from jaxdrift._report.html import report_html
from jaxdrift._report.view import View
from jaxdrift._results.saved import storage

OF_ENERGIES = "free_energy.dat", "free_energy.png", "weights.csv"
"""The further files of a fit that has a unit of energy. The last needs weights too."""


def files(subject: str) -> tuple[str, ...]:
    """Of a fit whose table and picture show a "drift" or a "surface"."""
    return f"{subject}.csv", "posterior.nc", f"{subject}.png", "report.html", "summary.json"


def earlier_files(folder: Path) -> tuple[str, ...]:
    """Those of any fit that the folder holds, by its own summary."""
    try:
        summary = json.loads((folder / "summary.json").read_text("utf-8"))
        own = files("surface" if is_surface(summary) else "drift") if "ess" in summary else ()
        # Earlier releases wrote none of these, so there they would be the user's own.
        if "reweighting" in summary and summary["data"]["energy_unit"]:
            own += OF_ENERGIES[: 2 + bool(summary["reweighting"])]
        return own
    except (KeyError, OSError, TypeError, ValueError):
        return ()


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
    """The tables, summary.json and posterior.nc."""
    columns = view.columns()
    table = np.column_stack([column.ravel() for column in columns.values()])
    formats = ["%.15g" if name in ("x", "y") else "%.10g" for name in columns]
    path = folder / f"{view.subject}.csv"
    np.savetxt(path, table, formats, ",", header=",".join(columns), comments="")
    if view.data.energy_unit:
        (folder / "free_energy.dat").write_text(plumed_grid(view), encoding="utf-8")
        if view.data.weighted:
            write_weights(view.data, folder / "weights.csv")
    text = json.dumps(view.summary, indent=2, allow_nan=False)
    (folder / "summary.json").write_text(text + "\n", encoding="utf-8")
    storage.save(view.analysis.graded, view.analysis.answers.for_arviz(), folder / "posterior.nc")


def write_pictures(
    view: View, folder: Path, command: str, truth: Callable[[Any], Any] | None
) -> None:
    """The pictures, and report.html."""
    from jaxdrift._report.plots import free_energy_png, main_png

    (folder / f"{view.subject}.png").write_bytes(main_png(view, truth))
    if view.data.energy_unit:
        (folder / "free_energy.png").write_bytes(free_energy_png(view))
    (folder / "report.html").write_text(report_html(view, command, truth), encoding="utf-8")
