"""Rough fits in two coordinates, lag after lag, for the scan that one coordinate has too."""

import numpy as np
from scipy import ndimage

from jaxdrift._engine.calls import Job
from jaxdrift._kernels.cholesky import Gaussian
from jaxdrift._kernels.statistics import Occupation
from jaxdrift._methods.joint.scoring import JointScoring, as_draws
from jaxdrift._methods.lag.rough import POINTS, Rough, opposite_normals
from jaxdrift._methods.marginal.fisher import climb
from jaxdrift._methods.marginal.mode import Mode
from jaxdrift._model.plane import SURFACE, SURFACE_PRIOR, mesh
from jaxdrift._problem.increments import first_rows
from jaxdrift._problem.joint import Plane
from jaxdrift._problem.survey import best_scale, regress
from jaxdrift._results.joint.ground import Ground

MOST_PAIRS = 5000
STEPS, ARRIVED = 10, 1.0
"""Of the climb. Among some hundred free coefficients, a gain under the second moves no answer."""

CELLS, EMPTY = 32, 0.1
"""Of the histogram that gives the first surface, and the count that an empty cell stands for."""

LATE = 0.5
"""The share of a run under a changing bias from which the first surface is made: its end."""

SAMPLED_PAIRS = 300


def first_surface(plane: Plane) -> np.ndarray:
    """Theta, from -log of the histogram, less the mean bias that was felt in each cell."""
    chart, rows = plane.chart, np.arange(len(plane.y))
    rows = rows[plane.rows.times >= np.quantile(plane.rows.times, LATE * plane.rows.changing)]
    lines = chart.lines(CELLS)
    counts = np.histogramdd(plane.y[rows], CELLS, chart.span.T)[0]
    modes = ["wrap" if closed else "nearest" for closed in chart.periodic]
    counts = ndimage.gaussian_filter(counts, 0.6, mode=modes) + EMPTY  # pyright: ignore[reportArgumentType]
    energy = -np.log(counts)
    if plane.rows.biased:
        some = rows[:: len(rows) // SAMPLED_PAIRS + 1]
        bias = plane.bias_on(some, np.broadcast_to(lines, (len(some), CELLS, 2))).astype(float)
        energy += np.log(
            np.exp(np.maximum(bias.min(axis=(1, 2), keepdims=True) - bias, -50)).mean(axis=0)
        )
    weights = np.minimum(counts, 10).ravel()
    energy = energy.ravel() - np.average(energy.ravel(), weights=weights)
    design = SURFACE.design(mesh(lines)).reshape(CELLS**2, -1)
    return regress(design, Occupation(weights, weights * energy), SURFACE_PRIOR)[0]


class JointFitter:
    """Each fit starts from the last one's mode, and all share one program."""

    def __init__(self, plane: Plane, equilibrium: bool) -> None:
        self.plane, self.equilibrium = plane, equilibrium
        self.fits: dict[int, tuple[JointScoring, Mode]] = {}
        self.ground: Ground | None = None

    def climbed(self, lag: int, most: int) -> Job[tuple[JointScoring, Mode]]:
        earlier = [self.fits[rows] for rows in sorted(self.fits) if rows <= lag]
        if not earlier:
            scoring = JointScoring(self.plane, lag, most, self.equilibrium)
            vector = np.append(0 * scoring.lead, first_surface(self.plane))
            flat = Gaussian(0 * vector, np.zeros((len(vector),) * 2))
            mode = Mode(vector, flat, *best_scale(flat, SURFACE_PRIOR, scoring.lead))
            mode = mode._replace(s2=np.inf)
        else:
            last, mode = earlier[-1]
            same = last.lag == lag and last.pairs.kept.min() == 1
            scoring = (
                last
                if same
                else JointScoring(
                    self.plane, lag, most, self.equilibrium, last.guess, last.shape.nodes
                )
            )
        self.fits[lag] = (
            scoring,
            (yield from climb(scoring.scored, scoring.rescaled, mode, STEPS, ARRIVED)),
        )
        return self.fits[lag]

    def fit(self, lag: int, _: Rough | None) -> Job[Rough]:
        scoring, mode = yield from self.climbed(lag, MOST_PAIRS)
        root = mode.root()
        centre = root @ (root.T @ mode.stats.mu)
        plane, vectors = self.plane, centre + opposite_normals(len(centre)) @ root.T
        draws = as_draws(plane, vectors[None], scoring.guess)
        self.ground = ground = self.ground or Ground(draws)
        times = [ground.relaxation_times(one, 1)[0] for one in ground.generators(draws)]
        energy = draws.potential(plane.y[:: len(plane.y) // POINTS + 1])[0]
        checks = yield from scoring.checked(mode.vector)
        # Predictions further ahead are not tested, so the scan looks the usual way ahead.
        ahead = dict.fromkeys(("lag", "spread", "band"), np.empty(0))
        return Rough(
            rows=lag,
            time=lag * plane.chart.step,
            pairs=len(first_rows(plane.rows.steps, lag)) / lag,
            varying=False,
            timescale=np.array(times) * plane.chart.step,
            sigma=np.linalg.det(2 * draws.diffusion[0]) ** 0.25,
            local_error=0.0,
            energy=energy - energy.mean(axis=1, keepdims=True),
            checks=checks | {"lags": ahead},
        )

    def change_within(self, lag: int) -> float:
        """The root mean square, in kT, by which the bias's rise along a pair changes within it."""
        if not self.plane.rows.changing or not len(first := first_rows(self.plane.rows.steps, lag)):
            return 0.0
        pairs = self.plane.between(
            np.sort(np.random.default_rng(0).permutation(first)[:SAMPLED_PAIRS]), lag
        )
        lines = np.stack([pairs.start, pairs.start + pairs.move], axis=1)
        change = self.plane.bias_on(pairs.last, lines, False) - self.plane.bias_on(
            pairs.first, lines
        )
        return float(np.sqrt(np.mean((change[:, 1, 1] - change[:, 0, 0]) ** 2)))
