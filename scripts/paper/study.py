"""What the experiments share: the paper's settings, the paths and the figures."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import jaxdrift as jd
from scripts.paper.claims import Claims, Runs
from scripts.systems import drifts

FOURIER, SCHAUDER = jd.Fourier(beta=1.5, max_level=32), jd.Schauder(beta=1.5, max_level=7)
DENSE_STEP = 0.001

DENSE_PATHS, SPARSE_PATHS = 8, 3
"""Bridges cost far more than dense fits, so they get fewer paths."""

RECOVERED = 0.3
"""A drift is recovered if the error is under this share of its standard deviation over x."""

COVERED = 0.8
"""A 90% band covers if it holds this share of the points, on average over the paths."""


@dataclass
class Study:
    """`quick` runs each experiment on a tenth of one path with a few draws, to test the code."""

    folder: Path
    quick: bool
    butane: Path | None
    claims: Claims = field(default_factory=Claims)

    def paths(
        self, count: int, duration: float, step: float, drift: Callable = drifts.main
    ) -> list[np.ndarray]:
        if self.quick:
            count, duration = 1, duration / 10
        times = np.arange(round(duration / step) + 1) * step
        return [jd.simulate(drift, times, seed=seed) for seed in range(1, count + 1)]

    def fit(self, paths: list[np.ndarray], step: float, method: str, **options: Any) -> Runs:
        """The paper's model and run, but with exact jumps, since the walk's level barely mixes."""
        paper = {"period": 1, "wrapped": False, "sigma": 1, "basis": FOURIER, "prior": jd.Prior()}
        # The marginal method is not the paper's, and runs for as long as it needs.
        length = {} if method == "marginal" else {"warmup": 500, "draws": 2500}
        options = {**paper, **length, "chains": 1, "jumps": "gibbs", "progress": False, **options}
        if self.quick:
            options |= {"warmup": 0, "draws": 50}
        return Runs([jd.fit(x, dt=step, method=method, **options) for x in paths])

    def fit_dense(self, **options: Any) -> Runs:
        return self.fit(self.dense_paths, DENSE_STEP, "continuous", **options)

    @cached_property
    def dense_paths(self) -> list[np.ndarray]:
        return self.paths(DENSE_PATHS, 200, DENSE_STEP)

    @cached_property
    def main(self) -> Runs:
        return self.fit_dense()

    @cached_property
    def schauder(self) -> Runs:
        return self.fit_dense(basis=SCHAUDER)

    @contextmanager
    def figure(self, name: str, rows: int, columns: int, **options: Any) -> Iterator[np.ndarray]:
        figure = Figure(figsize=(4 * columns, 2.9 * rows), layout="constrained")
        yield figure.subplots(rows, columns, **options)
        for ax in figure.axes:
            if ax.get_legend():
                ax.set_title(ax.get_title(), pad=22)
        figure.savefig(self.folder / f"{name}.png", dpi=80)

    def compare(self, name: str, panels: dict[str, Runs], rows: int = 1) -> None:
        """Draw each model's fit to its first path."""
        with self.figure(name, rows, len(panels) // rows, sharey=True) as axes:
            for ax, (title, runs) in zip(axes.ravel(), panels.items(), strict=True):
                runs.posts[0].plot(ax=ax, truth=drifts.main)
                ax.set_title(titled(title, runs))
            keep_first_legend(axes)


def titled(title: str, runs: Runs) -> str:
    return title if runs.mixed else f"{title} (not mixed)"


def keep_first_legend(axes: np.ndarray) -> None:
    for legend in [ax.get_legend() for ax in axes.ravel() if ax.get_legend()][1:]:
        legend.remove()
