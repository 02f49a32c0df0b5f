"""The front door for two coordinates, and its result."""

import copy
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxdrift._checks.joint.analysis import JointAnalysis
from jaxdrift._data.joint import observe_joint
from jaxdrift._engine.driver import run_alone
from jaxdrift._engine.progress import progress_bar
from jaxdrift._methods.joint.job import joint_job
from jaxdrift._model.plane import mesh
from jaxdrift._model.pytree import check_choice, check_count
from jaxdrift._notices import InputError, JaxdriftWarning, Notice
from jaxdrift._problem.options import Options
from jaxdrift._results.answers import estimate
from jaxdrift._results.grids import checked_grid, checked_level
from jaxdrift._results.joint import storage
from jaxdrift._results.joint.answers import Fields
from jaxdrift._results.joint.draws import JointDraws

BEYOND = 0.04
"""On the line, answers reach this far past the data, in standard units."""


class JointPosterior:
    """The posterior of b and D in dX = b(X) dt + sqrt(2 D) dW, for two coordinates.

    `points` have the shape (..., 2), and draws at them (chains, draws, ...). On the line, points
    well past the data give NaN and a warning. Estimates are as for `Posterior`.
    """

    def __init__(self, draws: JointDraws, analysis: JointAnalysis | None = None) -> None:
        self._draws, self._analysis = draws, analysis or JointAnalysis(draws)
        self._fields = Fields(draws, self._analysis.answers.ground)

    def __reduce__(self) -> tuple[Any, ...]:
        return JointPosterior, (self._draws,)

    def __repr__(self) -> str:
        (chains, draws), (x, y) = self._draws.theta.shape[:2], self._draws.observations.axes
        codes = ", ".join(notice.code for notice in self.warnings) or "none"
        return (
            f"<JointPosterior for {x.name!r} and {y.name!r}: {len(x.values):,} observations, "
            f"{chains} x {draws:,} draws, warnings: {codes}>"
        )

    @property
    def samples(self) -> dict[str, np.ndarray]:
        """`level`, `s2`, `beta` and any `rotation_level`, which is 1 for none: (chains, draws)."""
        return {name: values.copy() for name, values in self._draws.samples.items()}

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """Reasons to doubt the result, each with a `code` and a `message`."""
        return self._draws.warnings

    def grid(self, points: int = 60) -> np.ndarray:
        """An even grid over the periods or the data's ranges, of shape (points, points, 2)."""
        check_count("points", points, 2, 1000)
        return self._draws.chart.place(mesh(self._draws.chart.lines(points)))

    def _at(self, points: ArrayLike, field: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        x, chart = checked_grid(points), self._draws.chart
        if x.shape[-1:] != (2,):
            raise InputError(f"points must have the shape (..., 2), not {x.shape}.")
        y, (low, high) = chart.position(x.reshape(-1, 2)), chart.span
        values, outside = field(y), ((y < low - BEYOND) | (y > high + BEYOND)).any(axis=1)
        if outside.any():
            message = (
                f"The data tell nothing outside their range, so the answer is NaN at "
                f"{outside.sum():,} of {len(y):,} points. post.grid() gives points within it."
            )
            warnings.warn(message, JaxdriftWarning, stacklevel=3)
            values[:, :, outside] = np.nan
        return values.reshape(values.shape[:2] + x.shape[:-1] + values.shape[3:])

    def _needs_motion(self) -> None:
        if not self._draws.shows_motion:
            raise InputError(
                "This fit rests on where the points lie, which gives the free energy alone. To fit "
                "the motion all the same, pass a lag= (--lag)."
            )

    def visited(self, points: ArrayLike) -> np.ndarray:
        """Whether each point has data near it. Elsewhere the surface is the prior's."""
        ground = self._analysis.answers.ground
        found = self._at(points, lambda y: 1.0 * ground.visited[ground.cell(y)][None, None])
        return found[0, 0] > 0

    def free_energy(self, points: ArrayLike) -> np.ndarray:
        """Draws of -log of the stationary density, in kT."""
        return self._at(points, self._fields.free_energy)

    def drift(self, points: ArrayLike) -> np.ndarray:
        """Draws of b, with a last axis of 2."""
        self._needs_motion()
        return self._at(points, self._fields.drift)

    def current(self, points: ArrayLike) -> np.ndarray:
        """Draws of the stationary probability current, b p - D grad p, with a last axis of 2."""
        self._needs_motion()
        return self._at(points, self._fields.current)

    def diffusion_tensor(self, points: ArrayLike) -> np.ndarray:
        """Draws of D, with last axes (2, 2). A step's covariance is 2 D dt, the same everywhere."""
        self._needs_motion()
        return self._at(
            points, lambda y: np.repeat(self._draws.diffusion[:, :, None], len(y), axis=2)
        )

    def committor(self, points: ArrayLike, start: int, end: int) -> np.ndarray:
        """Draws of the chance of reaching the core of well `end` before that of well `start`.

        Both are places in `wells()`, counted from 0. It takes a few seconds.
        """
        self._needs_motion()
        answers = self._analysis.answers
        for name, well in (("start", start), ("end", end)):
            check_count(f"{name}, a place in wells(),", well, 0, len(answers.bottoms) - 1)
        if start == end:
            raise InputError("start and end must be two different wells.")
        return self._at(points, lambda y: answers.committor(self._draws, y, start, end))

    def entropy_production(self, level: float = 0.9) -> dict[str, float]:
        """An estimate, in Boltzmann's constant per unit of time. Without rotation it is 0."""
        self._needs_motion()
        return estimate(self._analysis.answers.entropy_production, checked_level(level))

    def wells(self, level: float = 0.9) -> list[dict[str, Any]]:
        """The deepest first, each with estimates of `position` (whose entries are pairs),
        `free_energy` above the deepest, and `population`."""
        return self._analysis.answers.wells(checked_level(level))

    def passage_times(self, level: float = 0.9) -> list[dict[str, Any]]:
        """From the bottom of each well to within 1 kT of that of each other, as for `Posterior`."""
        return self._analysis.passage_times(checked_level(level))

    def timescales(self, level: float = 0.9) -> list[dict[str, Any]]:
        """The three slowest relaxation times, with their grades. A rotating mode counts twice."""
        return self._analysis.timescales(checked_level(level))

    def checks(self) -> dict[str, Any]:
        """`passed`, `verdict`, `advice`, `tests`, and the number of `steps` that were checked."""
        return copy.deepcopy(self._draws.checks)

    def summary(self) -> dict[str, Any]:
        """The content of summary.json.

        It has the keys of `Posterior.summary` that apply, and `coordinates` (2), the estimates
        `diffusion_tensor` and `entropy_production`, and `probability_rotating`.
        """
        return self._analysis.summary()

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write a netCDF file that `load` and ArviZ open."""
        storage.save(self._analysis.graded, path, overwrite)

    def plot(self, kind: str = "free_energy", **options: Any) -> Any:
        """Draw `free_energy`, `uncertainty`, `drift`, `current`, `committor`, `data` or `lags`.

        `ax` is as for `Posterior.plot`. For the committor, `start` and `end` name the wells.
        """
        from jaxdrift._report.joint.plots import plot

        return plot(self._analysis, kind, **options)

    def report(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write one self-contained HTML page."""
        from jaxdrift._report.html import write_page
        from jaxdrift._report.joint.page import report_html
        from jaxdrift._report.joint.view import JointView

        write_page(lambda: report_html(JointView(self._analysis)), path, overwrite)

    def _repr_html_(self) -> str:
        from jaxdrift._report.joint.page import summary_html

        return summary_html(self._analysis)


def fit_joint(
    xy: Any,
    t: Any = None,
    dt: float | None = None,
    period: Any = ...,
    *,
    equilibrium: bool | None = None,
    bias: Any = None,
    lag: int | str | None = None,
    method: str | None = None,
    stride: int | None = None,
    discard: int = 0,
    chains: int = 2,
    warmup: int | None = None,
    draws: int | None = None,
    seed: int = 0,
    progress: bool = True,
    checkpoint: str | os.PathLike[str] | None = None,
) -> JointPosterior:
    """Fit a free energy surface, a diffusion tensor and any rotation to two coordinates.

    Args:
        xy: An array of shape (rows, 2), a list of them, or what `read` gives with `joint`.
        period: One for each coordinate, as in (360, None), or one for both.
        equilibrium: Rule out rotation. By default it is assumed only under a bias.
        bias: For every path, or a list with one each: `Harmonic((x, y), springs)`, `Hills` with
            centres of shape (hills, 2), a JAX function of one point, or a sum of these.
        method: "laplace" to fit the motion, or "stationary" to score only where the points lie.
            None and "auto" choose.
        t, dt, lag, stride, discard, chains, warmup, draws, seed, progress, checkpoint: As for
            `fit`.

    Raises:
        ValueError: For input that cannot be fitted, with the cause and the cure.
    """
    given = dict(locals())
    check_choice(
        "method, for two coordinates,", method or "auto", ("auto", "laplace", "stationary")
    )
    options = Options.of_call(given)
    data = observe_joint(
        xy, t, dt, period, bias, stride=1 if stride is None else stride, discard=discard
    )
    with progress_bar(progress) as watch:
        analysis = run_alone(
            joint_job(data, options, watch, None if checkpoint is None else Path(checkpoint))
        )
    for notice in analysis.draws.warnings:
        warnings.warn(f"{notice.code}: {notice.message}", JaxdriftWarning, stacklevel=2)
    return JointPosterior(analysis.draws, analysis)
