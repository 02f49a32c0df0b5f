"""The result of a fit, in the user's units."""

import copy
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxdrift._checks.analysis import Analysis
from jaxdrift._checks.predictive import denoise, log_predictive
from jaxdrift._model.pytree import check_count
from jaxdrift._notices import InputError, Notice
from jaxdrift._results import curves, domain, landscape, storage
from jaxdrift._results.draws import Draws
from jaxdrift._results.grids import checked_grid, checked_level, on_grid
from jaxdrift._results.radial import mean_force_potential
from jaxdrift._results.simulation import simulate_path
from jaxdrift._results.summary import label


class Posterior:
    """The posterior of b and sigma in dX = b(X) dt + sigma(X) dW, read in Ito's sense.

    A `grid` is a number or an array of positions of any shape; draws on it have shape
    (chains, draws, *grid.shape). With `period=None`, positions more than 5% of the data's range
    past its ends give NaN and a warning. With `log=True`, positions and answers are in log x.

    An *estimate* is a dict of floats: `mean`, `median`, and the central credible interval's
    `lower` and `upper` ends.
    """

    def __init__(self, draws: Draws, analysis: Analysis | None = None) -> None:
        self._draws, self._analysis = draws, analysis or Analysis(draws)

    def __reduce__(self) -> tuple[Any, ...]:
        return Posterior, (self._draws,)

    def __repr__(self) -> str:
        chains, draws = self._draws.theta.shape[:2]
        codes = ", ".join(notice.code for notice in self.warnings) or "none"
        return (
            f"<Posterior for {label(self._draws)!r}: {len(self._draws.observations.values):,} "
            f"observations, {chains} x {draws:,} draws, warnings: {codes}>"
        )

    @property
    def samples(self) -> dict[str, np.ndarray]:
        """`level`, `s2`, `sigma` and any of `beta`, `noise`, `sigma_level`: (chains, draws).

        They are as sampled, without the allowances in `summary()["widening"]`.
        """
        return {name: values.copy() for name, values in self._draws.samples.items()}

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """Reasons to doubt the result, each with a `code` and a `message`."""
        return self._draws.warnings

    def grid(self, points: int = 200) -> np.ndarray:
        """Even positions over one period or the data's range, both ends included."""
        check_count("points", points, 2, 1_000_000)
        return np.linspace(*domain.window(self._draws), points)

    def drift(self, grid: ArrayLike) -> np.ndarray:
        """Draws of Ito's drift b(x), in units of x per unit of time."""
        return on_grid(self._draws, grid, curves.drift)

    def diffusion(self, grid: ArrayLike) -> np.ndarray:
        """Draws of sigma(x). The diffusion coefficient D is sigma^2 / 2."""
        return on_grid(self._draws, grid, curves.sigma)

    def free_energy(self, grid: ArrayLike, radial: bool = False) -> np.ndarray:
        """Draws of -log `density`, in kT. With `radial`, of that plus 2 log x: the potential of
        mean force for a distance in three dimensions."""
        curve = mean_force_potential if radial else landscape.free_energy
        return on_grid(self._draws, grid, curve)

    def density(self, grid: ArrayLike) -> np.ndarray:
        """Draws of the stationary density, per unit of x.

        Each integrates to 1 over what the data cover: their range on the line, or the circle
        less any stretches in `summary()["unvisited"]`.
        """
        return on_grid(self._draws, grid, curves.density)

    def mean(self, grid: ArrayLike) -> np.ndarray:
        """The posterior mean of the drift, Rao-Blackwellised where the method allows."""
        return on_grid(self._draws, grid, curves.mean_drift)

    def band(self, grid: ArrayLike, level: float = 0.9) -> tuple[np.ndarray, np.ndarray]:
        """The (lower, upper) ends of the drift's pointwise central credible interval."""
        level = checked_level(level)
        lower, upper = on_grid(
            self._draws, grid, lambda draws, y: curves.drift_band(draws, y, level)
        )
        return lower, upper

    def wells(self, level: float = 0.9) -> list[dict[str, Any]]:
        """The wells of the free energy that the posterior supports, from left to right.

        Each is a dict of three estimates and two barriers:
            position: Of the bottom.
            free_energy: Of the bottom, in kT above the deepest well's.
            population: The share of time spent between its barriers.
            left, right: None at an end of the line. Otherwise `to` (the number of the well
                beyond, from 0), the estimates `position` and `height` (kT above this well's
                bottom), and `visited`: False if the way leads through a stretch with no data,
                so that the height comes from the prior.
        """
        return self._analysis.answers.wells(checked_level(level))

    def passage_times(self, level: float = 0.9) -> list[dict[str, Any]]:
        """Mean first-passage times from the bottom of each well to that of each other.

        Each is a dict: `from` and `to` (places in `wells()`), the estimate `time`;
        `observed`, the number of such passages in the data; and the estimate `expected`, the
        number that the model would show if counted in the same way. With none observed, the time
        is a guess. For biased runs, `observed` is 0 and `expected` is None. Its `grade` is
        "good", "rough" or "unusable".
        """
        return self._analysis.passage_times(checked_level(level))

    def timescales(self, level: float = 0.9) -> list[dict[str, Any]]:
        """Estimates of the slowest relaxation times, slowest first, in the data's unit of time.

        These are the implied time scales of a Markov model. There are three, or one fewer than
        the wells, up to eight. Those shorter than the lag are the model's extrapolation. Each
        also has a `grade`.
        """
        return self._analysis.timescales(checked_level(level))

    def states(self, level: float = 0.9) -> list[dict[str, Any]]:
        """Long-lived states, from left to right; [] if no averaging separates any.

        They are counted in the averaged series, with no model of the motion, so they are found
        also where noise or a hidden coordinate merges them in the histogram. Each is a dict: the
        estimates `position`, `population` and `lifetime`; `visits`; and the lifetime's `grade`.
        """
        return self._analysis.states(checked_level(level))

    def permeability(self, start: float, end: float, level: float = 0.9) -> dict[str, float]:
        """An estimate of 1 / ∫ exp(F(x) - F(start)) / D(x) dx between two positions on the line.

        It is in units of x per unit of time. `start` should lie in the bulk.
        """
        x, (low, high) = checked_grid([start, end]), domain.window(self._draws)
        if domain.is_periodic(self._draws):
            raise InputError("A permeability needs a series on the line, fitted with period=None.")
        if x.shape != (2,) or x[0] == x[1] or domain.is_outside(self._draws, x).any():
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

    def checks(self) -> dict[str, Any]:
        """Whether the fitted diffusion describes the data.

        A residual is the normal quantile of an observation under the law that the fit predicts
        for it. If the model is right, residuals are independent and standard normal. For
        method "stationary", the first four entries are of the checks that it made. The dict has:
            passed: A bool.
            verdict, advice: Plain sentences. `advice` is "" if all tests passed.
            tests: A list of dicts: `name`, `passed`, `effect`, `limit` (the largest effect that
                is let pass), `p_value` and `message`.
            residuals: Arrays `time`, `x` (the position before the step) and `z`, for up to
                200,000 steps.
            histogram: Arrays `edges` and `density` of the residuals' probabilities (the PIT),
                which should be 1, and `band`, how far from 1 chance takes 95% of the bars.
            autocorrelation: Arrays `lag` (in steps) and `value`, and `band`, likewise about 0.
            lags: Arrays `lag`, `time`, `pairs`, `spread` (the standard deviation of residuals
                of predictions that far ahead; 1 if right), `band` (about 1) and `distance`
                (Kolmogorov's, of the PIT from uniform).
        """
        return copy.deepcopy(self._analysis.residuals | self._analysis.checks)

    def denoised(self, level: float = 0.9) -> dict[str, np.ndarray]:
        """The path without its measurement noise: arrays `times`, `mean`, `lower` and `upper`.

        There is one entry for each observation. Angles stay beside their observation, so they
        can pass the seam. Without noise, all three are the observations.
        """
        return denoise(self._draws, checked_level(level))

    def log_predictive(self, x: Any, t: Any = None, dt: float | None = None) -> float:
        """The mean log predictive density of held-out observations, each given those before it.

        `x`, `t` and `dt` are as in `fit`; with no times at all, the step is the fitted series'.
        The density is per unit of x, even with `log=True`. Higher is better.
        """
        return log_predictive(self._draws, x, t, dt)

    def simulate(self, t: ArrayLike, seed: int = 0, x0: float | None = None) -> np.ndarray:
        """A path at the times `t`, under one draw that `seed` picks, without measurement noise.

        It starts at `x0`, or else at the first observation. It is wrapped if the data were, and
        with `period=None` it is reflected at the ends of their range.
        """
        return simulate_path(self._draws, t, seed, x0)

    def summary(self) -> dict[str, Any]:
        """The content of summary.json, with 90% intervals.

        Keys: `format_version`, `method`, `observations`, `warnings` ([{code, message}]),
        `credible_level`; the estimates `sigma`, `diffusion_coefficient` (sigma^2 / 2), `level`,
        `s2`, and `noise` and `beta` or None; `probability_sigma_constant` or None; `ess`,
        `ess_tail`, `rhat`, `convergence` (the same by name); `trust` (a `grade` and a `reason` for
        `free_energy`, `diffusion` and `rates`); `lag` (`rows`, `time`, `reason`, and `scan`: for
        each lag tried, `rows`, `time`, `passed` and the estimates `timescale` and `sigma`);
        `widening` (by name, the size of each allowance in the intervals and the draws of curves);
        `timescales`; `relaxation` (an estimate of the slowest time with no model of the motion) or
        None, and `relaxation_from` ("states" or "autocorrelation"); `cycle` (`period`, and `share`
        of the variance) or None; `windows` and `permeability` or None; `bias` and `arrival` or
        None, under a bias that changes;
        `wells`, `passage_times`, `states`, `rotation`;
        `unvisited` ([[start, end]]; `end` can pass the seam); `checks` (`passed`, `verdict`,
        `advice`, `tests`); `data` (`name`, `unit`, `time_unit`, `log`, `period`, `wrapped`,
        `range`, `step`, `duration`, `paths`, `notes`, `temperature`, `energy_unit`); `settings`;
        `versions`.
        """
        return self._analysis.summary()

    def to_datatree(self) -> Any:
        """The draws, data and settings as an `xarray.DataTree` that ArviZ understands."""
        return storage.to_datatree(self._analysis.graded)

    def save(self, path: str | PathLike[str], overwrite: bool = False) -> None:
        """Write a netCDF file that `load` and ArviZ open."""
        storage.save(self._analysis.graded, path, overwrite)

    def plot(self, kind: str = "drift", **options: Any) -> Any:
        """Draw one picture of the fit with matplotlib."""
        from jaxdrift._report.plots import plot

        return plot(self._analysis, kind, **options)

    def report(self, path: str | PathLike[str], overwrite: bool = False) -> None:
        """Write one self-contained HTML page."""
        from jaxdrift._report.html import write_report

        write_report(self._analysis, path, overwrite=overwrite)

    def _repr_html_(self) -> str:
        from jaxdrift._report.html import summary_html

        return summary_html(self._analysis)


def load(path: str | PathLike[str]) -> Any:
    """Read a `Posterior` or a `JointPosterior` that its `save`, or the command line, wrote."""
    from jaxdrift._api.joint import JointPosterior
    from jaxdrift._results.joint.storage import from_datatree

    draws = storage.load(path, from_datatree)
    return Posterior(draws) if isinstance(draws, Draws) else JointPosterior(draws)
