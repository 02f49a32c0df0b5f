"""What the result of a fit offers in any dimension."""

import copy
from os import PathLike
from typing import Any

import numpy as np
from scipy.special import logsumexp

from jaxdrift._fit.analysis import Analysis
from jaxdrift._fit.summary import summarise
from jaxdrift._model.pytree import check_count
from jaxdrift._notices import InputError, Notice
from jaxdrift._results.draws import Draws
from jaxdrift._results.estimates import checked_level
from jaxdrift._results.model import MOST_DRAWS, FittedModel
from jaxdrift._results.saved import storage

NO_WEIGHTS = (
    "This fit has no weights. They come from hills, a printed bias or a wall, and not from "
    "restraints, a constant force, or runs that were stopped. Without a bias, all rows weigh alike."
)


class Result:
    def __init__(self, draws: Draws, analysis: Analysis | None = None) -> None:
        self._draws, self._analysis = draws, analysis or Analysis(draws)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._draws,)

    def __repr__(self) -> str:
        data, (chains, draws) = self._draws.observations, self._draws.theta.shape[:2]
        names = " and ".join(repr(axis.label) for axis in data.axes)
        return (
            f"<{type(self).__name__} for {names}: {len(data.values):,} observations, "
            f"{chains} x {draws:,} draws, warnings: {', '.join(self._draws.codes) or 'none'}>"
        )

    @property
    def samples(self) -> dict[str, np.ndarray]:
        """`level`, `s2` and any of `sigma`, `beta`, `noise`, `sigma_level` and `rotation_level`
        (1 for none) and `step_level`, each of shape (chains, draws).

        They are as sampled, without the allowances in `summary()["widening"]`.
        """
        return {name: values.copy() for name, values in self._draws.samples.items()}

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """Reasons to doubt the result, each with a `code` and a `message`."""
        return self._draws.warnings

    def wells(self, level: float = 0.9) -> list[dict[str, Any]]:
        """The wells of the free energy that the posterior supports: from left to right in one
        coordinate, and the deepest first in two.

        Each is a dict of three estimates and, in one coordinate, two barriers:
            position: Of the bottom. In two coordinates its entries are pairs.
            free_energy: Of the bottom, in kT above the deepest well's.
            population: The share of time spent between its barriers.
            left, right: None at an end of the line. Otherwise `to` (the number of the well
                beyond, from 0), the estimates `position` and `height` (kT above this well's
                bottom), and `visited`: False if the way leads through a stretch with no data,
                so that the height comes from the prior.
        """
        return self._analysis.answers.wells(checked_level(level))

    def passage_times(self, level: float = 0.9) -> list[dict[str, Any]]:
        """Mean first-passage times from the bottom of each well to that of each other or, in two
        coordinates, to within 1 kT of it.

        Each is a dict: `from` and `to` (places in `wells()`), the estimate `time`;
        `observed`, the number of such passages in the data; and the estimate `expected`, the
        number that the model would show if counted in the same way. With none observed, the time
        is a guess. For biased runs, `observed` is 0 and `expected` is None. Its `grade` is
        "good", "rough" or "unusable".
        """
        return self._analysis.passage_times(checked_level(level))

    def timescales(self, level: float = 0.9) -> list[dict[str, Any]]:
        """Estimates of the slowest relaxation times, slowest first, in the data's unit of time.

        These are the implied time scales of a Markov model. There are three or, in one
        coordinate, one fewer than the wells, up to eight. A rotating mode counts twice. Those
        shorter than the lag are the model's extrapolation. Each also has a `grade`.
        """
        return self._analysis.timescales(checked_level(level))

    def states(self, level: float = 0.9) -> list[dict[str, Any]]:
        """Long-lived states, from left to right; [] if no averaging separates any.

        They are counted in the averaged series, with no model of the motion, so they are found
        also where noise or a hidden coordinate merges them in the histogram. Each is a dict: the
        estimates `position`, `population` and `lifetime`; `visits`; and the lifetime's `grade`.
        In two coordinates, a position's entries are pairs.
        """
        return self._analysis.states(checked_level(level))

    def checks(self) -> dict[str, Any]:
        """Whether the fitted diffusion describes the data.

        A residual is the normal quantile of an observation under the law that the fit predicts
        for it. If the model is right, residuals are independent and standard normal. For
        method "stationary", the first five entries are of the checks that it made. Two coordinates
        have only those. The dict has:
            passed: A bool.
            verdict, advice: Plain sentences. `advice` is "" if all tests passed.
            tests: A list of dicts: `name`, `passed`, `effect`, `limit` (the largest effect that
                is let pass), `p_value` and `message`.
            steps: How many were checked.
            residuals: Arrays `time`, `x` (the position before the step), `step` and `z`, for up
                to 200,000 steps.
            histogram: Arrays `edges` and `density` of the residuals' probabilities (the PIT),
                which should be 1, and `band`, how far from 1 chance takes 95% of the bars.
            autocorrelation: Arrays `lag` (in steps) and `value`, and `band`, likewise about 0.
            lags: Arrays `lag`, `time`, `pairs`, `spread` (the standard deviation of residuals
                of predictions that far ahead; 1 if right), `band` (about 1) and `distance`
                (Kolmogorov's, of the PIT from uniform).
        """
        return copy.deepcopy(self._analysis.answers.residuals | self._analysis.checks)

    def summary(self) -> dict[str, Any]:
        """The content of summary.json, with 90% intervals.

        Keys: `format_version`, `method`, `observations`, `warnings` ([{code, message}]),
        `credible_level`; the estimates `sigma`, `diffusion_coefficient` (sigma^2 / 2), `level`,
        `s2`, and `noise` and `beta` or None; `probability_sigma_constant` or None;
        `mean_diffusion` (an estimate of D, averaged over where the time is spent) and
        `diffusion_range` (the ends of D over 98% of that time); `ess`,
        `ess_tail`, `rhat`, `convergence` (the same by name); `trust` (a `grade` and a `reason` for
        `free_energy`, `diffusion`, `rates` and `drift`); `probability_linear` (None on the circle,
        or under a prior of your own); `one_step` (`misfit` and `tests`, if the drift and sigma only
        describe one step) or None; `lag` (`rows`, `time`, `reason`, and `scan`: for
        each lag tried, `rows`, `time`, `passed` and the estimates `timescale` and `sigma`);
        `widening` (by name, the size of each allowance in the intervals and the draws of curves);
        `timescales`; `relaxation` (an estimate of the slowest time with no diffusion) or
        None, and `relaxation_from` ("states", "markov_model" or "autocorrelation");
        `markov_model` (`cells`; `scan`: for each lag, `rows`, `time` and the estimates
        `timescales`; and `level_from`, the rows from which the slowest stays level, or None), or
        None under a bias; `cycle` (`period`, its `lower` and `upper` ends, and `share` of the
        variance) or None; `windows` and `permeability` or None; `bias` and `arrival` or
        None, under a bias that changes; `reweighting` or None (the share of the rows `left_out`,
        the `effective_rows` of the weights and, if F is from the motion, its `difference` from
        theirs and their `error`, in kT);
        `wells`, `passage_times`, `states`, `rotation`;
        `unvisited` ([[start, end]]; `end` can pass the seam); `checks` (`passed`, `verdict`,
        `advice`, `tests`); `data` (`name`, `unit`, `time_unit`, `log`, `period`, `wrapped`,
        `range`, `step`, `duration`, `paths`, `notes`, `temperature`, `energy_unit`); `settings`;
        `versions`.

        Two coordinates have `coordinates` (2), the estimates `diffusion_tensor` and
        `entropy_production`, and `probability_rotating`. Their `mean_diffusion` is that tensor.
        They lack the keys on sigma, `diffusion_range`, `rotation`, `unvisited` and `permeability`,
        and are not tested for a linear drift. Entries of `data` that differ by coordinate are
        lists.
        """
        return summarise(self._analysis)

    def log_weights(self) -> np.ndarray:
        """For each row that was given, with the paths end to end: the logarithm of its weight in
        the system without the bias. The weights add up to 1, so `np.exp(logs) @ values` is an
        average.

        Rows that were left out, such as those at the start of a run, have -inf.

        Raises:
            ValueError: If the fit has no weights, as for umbrella windows.
        """
        data = self._draws.observations
        if data.log_weights is None:
            raise InputError(NO_WEIGHTS)
        logs = data.log_weights - logsumexp(data.log_weights)
        if data.given_rows is None:
            return logs
        every = np.full(data.given_count, -np.inf)
        every[data.given_rows] = logs
        return every

    def model(self, draws: int | None = None) -> FittedModel:
        """The posterior mean as a pytree, whose `drift(x)`, `sigma(x)` and `free_energy(x)` are JAX
        functions in the data's units. With `draws`, so many draws are stacked, for `vmap`.

        In one coordinate they go straight into `simulate`, `log_likelihood` and `timescales`, with
        the model's `period` and `domain`. In two, `sigma` is the matrix sqrt(2 D). Past the data's
        range on the line they extrapolate, with a spring that brings paths back. Draws have the
        allowance of sigma, but not that of times: see `summary()["widening"]`.
        """
        if draws is not None:
            check_count("draws", draws, 1, min(MOST_DRAWS, self._draws.samples["level"].size))
        return self._analysis.answers.model(draws)

    def to_datatree(self) -> Any:
        """The draws, data and settings as an `xarray.DataTree`, which ArviZ 1.x takes as it is.

        For ArviZ 0.23, pass it through `arviz.from_datatree`.
        """
        return storage.to_datatree(self._analysis.graded, self._analysis.answers.for_arviz())

    def save(self, path: str | PathLike[str], overwrite: bool = False) -> None:
        """Write a netCDF file that `load` and ArviZ open."""
        storage.save(self._analysis.graded, self._analysis.answers.for_arviz(), path, overwrite)

    def report(self, path: str | PathLike[str], overwrite: bool = False) -> None:
        """Write one self-contained HTML page."""
        from jaxdrift._report.html import write_report

        write_report(self._analysis, path, overwrite=overwrite)

    def _repr_html_(self) -> str:
        from jaxdrift._report.html import summary_html

        return summary_html(self._analysis)
