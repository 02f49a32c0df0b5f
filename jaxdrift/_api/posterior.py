"""The results of fits in one coordinate and in two, in the user's units."""

from collections.abc import Callable
from functools import cached_property, partial
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxdrift._api.result import Result
from jaxdrift._checks.steps.predictive import denoise, log_predictive
from jaxdrift._fit.analysis import Analysis
from jaxdrift._geometry.two_d.fields import MARGIN, SurfaceFields, diffusion, require_motion
from jaxdrift._model.product import mesh
from jaxdrift._model.pytree import check_count
from jaxdrift._notices import InputError
from jaxdrift._results.curves import curves, domain, landscape
from jaxdrift._results.curves.forecast import forecast, probability_of_reaching, warn_of_doubts
from jaxdrift._results.curves.radial import mean_force_potential
from jaxdrift._results.curves.simulation import is_outside, simulate
from jaxdrift._results.draws import Draws
from jaxdrift._results.estimates import checked_level
from jaxdrift._results.grids import checked_grid, on_grid
from jaxdrift._results.saved import storage


class Posterior(Result):
    """The posterior of b and sigma in dX = b(X) dt + sigma(X) dW, read in Ito's sense.

    A `grid` is a number or an array of positions of any shape; draws on it have shape
    (chains, draws, *grid.shape). With `period=None`, positions more than 5% of the data's range
    past its ends give NaN and a warning. With `log=True`, positions and answers are in log x.

    An *estimate* is a dict of floats: `mean`, `median`, and the central credible interval's
    `lower` and `upper` ends.
    """

    def grid(self, points: int = 200) -> np.ndarray:
        """Even positions over one period or the data's range, both ends included."""
        check_count("points", points, 2, 1_000_000)
        return np.linspace(*domain.window(self._draws), points)

    def _at(self, grid: ArrayLike, curve: Callable[[Draws, np.ndarray], np.ndarray]) -> np.ndarray:
        return on_grid(self._draws, grid, partial(curve, self._draws), domain.MARGIN)

    def drift(self, grid: ArrayLike) -> np.ndarray:
        """Draws of Ito's drift b(x), in units of x per unit of time."""
        return self._at(grid, curves.drift)

    def diffusion(self, grid: ArrayLike) -> np.ndarray:
        """Draws of sigma(x). The diffusion coefficient D is sigma^2 / 2."""
        return self._at(grid, curves.sigma)

    def free_energy(self, grid: ArrayLike, radial: bool = False) -> np.ndarray:
        """Draws of -log `density`, in kT. With `radial`, of that plus 2 log x: the potential of
        mean force for a distance in three dimensions."""
        curve = mean_force_potential if radial else landscape.free_energy
        return self._at(grid, curve)

    def density(self, grid: ArrayLike) -> np.ndarray:
        """Draws of the stationary density, per unit of x.

        Each integrates to 1 over what the data cover: their range on the line, or the circle
        less any stretches in `summary()["unvisited"]`.
        """
        return self._at(grid, curves.density)

    def mean(self, grid: ArrayLike) -> np.ndarray:
        """The posterior mean of the drift, Rao-Blackwellised where the method allows."""
        return self._at(grid, curves.mean_drift)

    def band(
        self, grid: ArrayLike, level: float = 0.9, simultaneous: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The (lower, upper) ends of the drift's central credible interval at each position.

        With `simultaneous`, the band holds the drift at all of them at once, with that probability.
        """
        band = curves.simultaneous_band if simultaneous else curves.drift_band
        lower, upper = self._at(grid, partial(band, level=checked_level(level)))
        return lower, upper

    def permeability(self, start: float, end: float, level: float = 0.9) -> dict[str, float]:
        """An estimate of 1 / ∫ exp(F(x) - F(start)) / D(x) dx between two positions on the line.

        It is in units of x per unit of time. `start` should lie in the bulk.
        """
        x, (low, high) = checked_grid([start, end]), domain.window(self._draws)
        if domain.is_periodic(self._draws):
            raise InputError("A permeability needs a series on the line, fitted with period=None.")
        if x.shape != (2,) or x[0] == x[1] or self._draws.units.is_outside(x, domain.MARGIN).any():
            raise InputError(
                f"start and end must be two positions within the data's range, {low:.6g} to "
                f"{high:.6g}, not {start!r} and {end!r}."
            )
        first, last = self._draws.units.position(x)
        return self._analysis.answers.permeability(first, last, checked_level(level))

    def rotation(self, level: float = 0.9) -> dict[str, Any] | None:
        """The long-run net rate of rotation, or None if there is no period.

        A dict: the estimates `velocity` (x per unit of time) and `turns` (periods per unit of
        time), `probability_positive`, and `visited`: False if part of the circle has no data.
        """
        return self._analysis.answers.rotation(checked_level(level))

    def denoised(self, level: float = 0.9) -> dict[str, np.ndarray]:
        """The path without its measurement noise: arrays `times`, `mean`, `lower` and `upper`.

        There is one entry for each observation. Angles stay beside their observation, so they
        can pass the seam. Without noise, all three are the observations.
        """
        return denoise(self._draws, checked_level(level))

    def log_predictive(
        self, x: Any, t: Any = None, dt: float | None = None, pointwise: bool = False
    ) -> Any:
        """The mean log predictive density of held-out observations, each given those before it.

        `x`, `t` and `dt` are as in `fit`; with no times at all, the step is the fitted series'.
        The density is per unit of x, even with `log=True`. Higher is better. With `pointwise`, it
        gives one score for each row of `x`, which is NaN for a path's first and for a missing
        value. Rows past the fitted range extrapolate, with a warning.
        """
        scores = log_predictive(self._draws, x, t, dt)
        return scores if pointwise else float(np.nanmean(scores))

    def forecast(
        self, x0: float, times: ArrayLike, level: float = 0.9, seed: int = 0
    ) -> dict[str, np.ndarray]:
        """Where a path that is at `x0` now will be, so many `times` from now.

        It is an estimate whose entries are arrays over `times`, from thousands of paths. It holds
        both the noise to come and the posterior's uncertainty, but no measurement noise. Positions
        are in x itself, even with `log=True`, and angles are unwrapped from `x0`.

        Warns:
            JaxdriftWarning: If it extrapolates past the data's range, or the fit failed a check.
        """
        return forecast(self._draws, x0, times, checked_level(level), seed)

    def probability_of_reaching(
        self, target: float, x0: float, within: float, level: float = 0.9
    ) -> dict[str, float]:
        """An estimate of the chance that a path from `x0` reaches `target` within that time.

        Its `mean` is the forecast, and its interval shows the posterior's uncertainty. A touch
        between two rows counts, and a wrapped angle may arrive from either side. Positions and
        warnings are as for `forecast`.
        """
        return probability_of_reaching(self._draws, target, x0, within, checked_level(level))

    def simulate(
        self, t: ArrayLike, seed: int = 0, x0: float | None = None, paths: int | None = None
    ) -> np.ndarray:
        """A path at the times `t`, under one draw that `seed` picks, without measurement noise.

        It starts at `x0`, or else at the first observation. It is wrapped if the data were, and in
        log x with `log=True`. On the line, one that starts in the data's range is reflected at its
        ends. With `paths`, the shape is (paths, times), and each has a draw of its own, up to 1,000
        of them. These are not reflected: they extrapolate and warn, like a `forecast`.
        """
        x = simulate(self._draws, t, seed, x0, paths)
        if paths is not None or (x0 is not None and is_outside(self._draws, x0)):
            warn_of_doubts(self._draws, np.atleast_2d(x), stacklevel=3)
        return x

    def plot(self, kind: str = "drift", **options: Any) -> Any:
        """Draw one picture of a fit, and return its matplotlib figure.

        Args:
            kind: What to draw, with its panels in order:
                drift: The posterior mean and band, over the mean steps in bins.
                draws: Posterior draws of the drift.
                free_energy: Beside -log of the data's histogram.
                sigma: sigma(x); D(x) = sigma^2 / 2.
                data: The series; its histogram.
                denoised: The start of the path without its measurement noise.
                states: The averaged series, coloured by state; the dwell times.
                relaxation: The slowest motion's autocorrelation, in the data and in the model.
                windows: The histogram of each biased window.
                window_diffusion: D from each window alone, beside the fitted D(x).
                bias: Under one that changes: F beside the sum of hills; the difference between
                    basins against time; F from each half of the rows.
                radial: F + 2 log x, for a distance in three dimensions.
                lags: The slowest time against the lag; D against the lag.
                checks: The residuals' distribution; autocorrelation; spread by lag; by position.
                traces: The drift at each position of `at`, draw by draw, coloured by level.
                levels: The level draw by draw; its histogram.
                jumps: The walk's mean acceptance between neighbouring levels.
                scale: The histogram of log s^2.
            ax: Axes to draw in, which get the first panel; or a list of them, one for each panel in
                order, with None to skip one. By default, a new pyplot figure.
            truth: The true drift, as a function of one position, for the kinds that show the drift.
            level: The band's probability.
            at: The positions for "traces". By default, the quartiles of the data's histogram.
            color, label: To tell apart fits that are drawn in the same axes.
        """
        from jaxdrift._report.plots import plot

        return plot(self._analysis, kind, **options)


class JointPosterior(Result):
    """The posterior of b and D in dX = b(X) dt + sqrt(2 D) dW, for two coordinates.

    `points` have the shape (..., 2), and draws at them (chains, draws, ...). On the line, points
    well past the data give NaN and a warning. Estimates are as for `Posterior`.
    """

    def grid(self, points: int = 60) -> np.ndarray:
        """An even grid over the periods or the data's ranges, of shape (points, points, 2)."""
        check_count("points", points, 2, 1000)
        return self._draws.upright.place(mesh(self._draws.upright.lines(points)))

    def _at(self, points: ArrayLike, field: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        return on_grid(self._draws, points, field, MARGIN, axis=2)

    @cached_property
    def _fields(self) -> SurfaceFields:
        return SurfaceFields(self._draws, self._analysis.answers.nodes)

    def visited(self, points: ArrayLike) -> np.ndarray:
        """Whether each point has data near it. Elsewhere the surface is the prior's."""
        grid = self._analysis.answers.grid
        return (
            self._at(
                points, lambda y: 1.0 * (grid.visited[grid.cell(y)] & grid.holds(y))[None, None]
            )[0, 0]
            > 0
        )

    def free_energy(self, points: ArrayLike) -> np.ndarray:
        """Draws of -log of the stationary density, in kT."""
        return self._at(points, self._fields.free_energy)

    def drift(self, points: ArrayLike) -> np.ndarray:
        """Draws of b, with a last axis of 2."""
        return self._at(points, self._fields.drift)

    def current(self, points: ArrayLike) -> np.ndarray:
        """Draws of the stationary probability current, b p - D grad p, with a last axis of 2."""
        return self._at(points, self._fields.current)

    def diffusion_tensor(self, points: ArrayLike) -> np.ndarray:
        """Draws of D, with last axes (2, 2). A step's covariance is 2 D dt, the same everywhere."""
        return self._at(points, lambda y: np.repeat(diffusion(self._draws)[:, :, None], len(y), 2))

    def committor(self, points: ArrayLike, start: int, end: int) -> np.ndarray:
        """Draws of the chance of reaching the core of well `end` before that of well `start`.

        Both are places in `wells()`, counted from 0. It takes a few seconds.
        """
        committor = partial(self._analysis.answers.committor, self._draws, start=start, end=end)
        return self._at(points, committor)

    def entropy_production(self, level: float = 0.9) -> dict[str, float]:
        """An estimate, in Boltzmann's constant per unit of time. It is 0 if the fit was in
        equilibrium.

        If no rotation is plain, its lower end is 0, and its upper end is the most that could have
        gone unseen.
        """
        require_motion(self._draws)
        return self._analysis.answers.entropy_production(checked_level(level))

    def plot(self, kind: str = "free_energy", **options: Any) -> Any:
        """Draw `free_energy`, `uncertainty`, `drift`, `current`, `committor`, `data`, `lags`,
        `states` or `relaxation`.

        `ax` is as for `Posterior.plot`. For the committor, `start` and `end` name the wells.
        """
        from jaxdrift._report.plots import plot

        return plot(self._analysis, kind, **options)


def posterior_of(draws: Draws, analysis: Analysis | None = None) -> Any:
    return (JointPosterior if draws.observations.further else Posterior)(draws, analysis)


def load(path: str | PathLike[str]) -> Any:
    """Read a `Posterior` or a `JointPosterior` that its `save`, or the command line, wrote."""
    return posterior_of(storage.load(path))
