"""What the pictures and the tables read from a fit in two coordinates, each worked out once."""

from functools import cached_property
from typing import Any

import numpy as np

from jaxdrift._checks.joint.analysis import JointAnalysis
from jaxdrift._model.plane import mesh
from jaxdrift._report.joint.findings import names_of
from jaxdrift._results.summary import LEVEL

LINES = 101


class JointView:
    """On an even grid, of shape (LINES, LINES), that includes the ends of each range."""

    level = LEVEL

    def __init__(self, analysis: JointAnalysis) -> None:
        self.analysis, self.draws, self.answers = analysis, analysis.draws, analysis.answers
        lines = np.linspace(self.draws.chart.span[0], self.draws.chart.span[1], LINES)
        self.lines, self.positions = self.draws.chart.place(lines).T, mesh(lines).reshape(-1, 2)
        self.names = names_of(self.summary)

    @cached_property
    def summary(self) -> dict[str, Any]:
        return self.analysis.summary()

    def gridded(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(LINES, LINES, *values.shape[1:])

    @cached_property
    def coverage(self) -> np.ndarray:
        """Over one half where there are data. It is smooth, so that its contour is."""
        ground = self.answers.ground
        share = ground.neighbours @ (1.0 * ground.visited) / ground.neighbours.sum(axis=1)
        return self.gridded(ground.at(share, self.positions))

    @cached_property
    def free_energy(self) -> np.ndarray:
        """The mean, and the band's two ends."""
        draws = self.answers.fields.free_energy(self.positions)[0]
        ends = np.quantile(draws, [(1 - self.level) / 2, (1 + self.level) / 2], axis=0)
        return np.stack([self.gridded(one) for one in (draws.mean(axis=0), *ends)])
