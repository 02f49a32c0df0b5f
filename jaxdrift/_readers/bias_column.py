"""The bias that a column of energies records, where that is a fixed function of the coordinate."""

import numpy as np
from numpy.polynomial import Polynomial
from scipy.interpolate import make_lsq_spline

from jaxdrift._model.bias import Bias, Harmonic, Pull, Tabulated, bias_slope
from jaxdrift._notices import InputError

LEAST_ROWS = 20
UNEXPLAINED = 0.03
"""Of the energies' deviation. Values printed to three decimals leave up to 0.02."""
SAME_FORCE = 0.2
"""Of its size. A spline's slope follows a wall that few rows touch no better."""
SMOOTH_MISFIT = 1.5
"""A curve has caught all of a function when what it leaves is within this factor of the scatter
between neighbours in x, which only rounding or a change in time can cause."""
_EXACT = 1e-9
"""Of the energies' deviation: the scatter of a file without rounding."""
_FEWEST_PIECES, _MOST_PIECES = 4, 128
_ROWS_A_PIECE = 5
_KNOTS = 4 * _MOST_PIECES + 1
_Fit = tuple[Bias, float]
"""A bias, and the deviation of what it leaves unexplained."""


class NotFixed(Exception):
    """The energies are no fixed function of the values: they change in time, or follow others."""


def fitted_bias(x: np.ndarray, energy: np.ndarray, period: float | None, name: str) -> Bias | None:
    """The simplest bias with these energies, in kT. None if they never change."""
    known = np.isfinite(x) & np.isfinite(energy)
    x, energy = x[known], energy[known]
    if len(np.unique(x)) < LEAST_ROWS:
        raise InputError(
            f"A bias cannot be learnt from {name} at fewer than {LEAST_ROWS} distinct values. "
            "Pass a longer run, or give the bias to fit as bias=."
        )
    if not np.ptp(energy):
        return None
    bias, misfit = _linear_or_harmonic(x, energy, period) or _tabulated(x, energy, period)
    if misfit > UNEXPLAINED * energy.std():
        raise NotFixed
    return bias


def gives_force(bias: Bias | None, x: np.ndarray, force: np.ndarray) -> bool:
    """Whether a printed force is this bias's alone. One that acts every nth step is n times it."""
    known = np.isfinite(x + force) & (force != 0)
    if bias is None or not known.any():
        return not known.any()
    # Colvars does not say that an angle is one.
    for turn in (None, 360.0):
        own, printed = -bias_slope(bias, x[known], turn), force[known]
        times = max(round(float(own @ printed / (own @ own + 1e-300))), 1)
        if np.mean((printed - times * own) ** 2) <= SAME_FORCE**2 * np.mean(printed**2):
            return True
    return False


def _in_order(
    x: np.ndarray, energy: np.ndarray, middle: float, period: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """The rows by increasing x, each on the image nearest to `middle`."""
    x = x if period is None else x - period * np.round((x - middle) / period)
    order = np.argsort(x)
    return x[order], energy[order]


def _is_whole(left: np.ndarray, energy: np.ndarray) -> bool:
    scatter = np.diff(left).std() / np.sqrt(2)
    return bool(left.std() <= SMOOTH_MISFIT * scatter + _EXACT * energy.std())


def _linear_or_harmonic(x: np.ndarray, energy: np.ndarray, period: float | None) -> _Fit | None:
    # A spring acts by the nearest image, so its kink lies opposite its lowest point.
    x, energy = _in_order(x, energy, x[np.argmin(energy)], period)
    line, parabola = (Polynomial.fit(x, energy, degree) for degree in (1, 2))
    if _is_whole(left := energy - line(x), energy):
        return Pull(-float(line.deriv()(0.0))), float(left.std())
    spring = float(parabola.deriv(2)(0.0))
    if spring > 0 and _is_whole(left := energy - parabola(x), energy):
        return Harmonic(float(parabola.deriv().roots()[0]), spring), float(left.std())
    return None


def _tabulated(x: np.ndarray, energy: np.ndarray, period: float | None) -> _Fit:
    middle = 0.0
    if period is not None:
        # Cut the circle in the widest stretch without values.
        around = np.sort(x % period)
        gaps = np.diff(around, append=around[0] + period)
        middle = around[np.argmax(gaps)] + (gaps.max() - period) / 2
    x, energy = _in_order(x, energy, middle, period)
    places, rows, counts = np.unique(x, return_inverse=True, return_counts=True)
    means, pieces = np.bincount(rows, energy) / counts, _FEWEST_PIECES
    while True:
        spline = make_lsq_spline(places, means, _knots(places, pieces), w=np.sqrt(counts))
        left, pieces = energy - spline(x), 2 * pieces
        if _is_whole(left, energy) or pieces > _MOST_PIECES:
            knots = np.linspace(x[0], x[-1], _KNOTS)
            return Tabulated(knots, spline(knots, nu=1)), float(left.std())


def _knots(places: np.ndarray, pieces: int) -> np.ndarray:
    """Those of a cubic spline: even in x, to follow a wall in a tail, with rows between them."""
    rows = np.searchsorted(places, np.linspace(places[0], places[-1], pieces + 1))
    rows = np.unique(rows // _ROWS_A_PIECE * _ROWS_A_PIECE)
    inner = places[rows[(rows > 0) & (rows < len(places) - _ROWS_A_PIECE)]]
    return np.concatenate([[places[0]] * 4, inner, [places[-1]] * 4])
