"""A fit's answers, checks and grades, each worked out once, when first asked for."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np

from jaxdrift._checks.checks import check
from jaxdrift._checks.convergence import Convergence, convergence
from jaxdrift._checks.grades import grade
from jaxdrift._checks.windows import review_windows
from jaxdrift._evidence.evidence import Evidence
from jaxdrift._results.answers import Answers
from jaxdrift._results.draws import Draws
from jaxdrift._results.summary import LEVEL, summarise


class Analysis:
    def __init__(self, draws: Draws, evidence: Evidence | None = None) -> None:
        self.draws, self._evidence = draws, evidence

    @cached_property
    def evidence(self) -> Evidence:
        return self._evidence or Evidence(self.draws.observations)

    @cached_property
    def answers(self) -> Answers:
        return Answers(self.draws)

    @cached_property
    def residuals(self) -> dict[str, Any]:
        """The checks of the diffusion, whether or not the draws rest on it."""
        return check(self.draws)

    @property
    def checks(self) -> dict[str, Any]:
        """Those that bear on the answers."""
        return self.draws.verdict or self.residuals

    @cached_property
    def convergence(self) -> Convergence:
        return convergence(self.draws)

    @cached_property
    def windows(self) -> dict[str, Any] | None:
        return review_windows(self.draws, self.evidence) if self.draws.observations.biased else None

    @cached_property
    def graded(self) -> Draws:
        """The draws with their grades, as they are saved."""
        trust = self.draws.trust or grade(self.draws, self.answers, self.checks)
        return dataclasses.replace(self.draws, trust=trust)

    def summary(self) -> dict[str, Any]:
        judged = {
            "trust": self.graded.trust,
            **self.convergence.as_dict(),
            "windows": self.windows,
            "permeability": self._permeability(),
        }
        return summarise(self.draws, self.answers, self.checks, judged)

    def _permeability(self) -> dict[str, Any] | None:
        """Of windows on the line, from the middle of the first to that of the last."""
        if not self.windows or self.answers.periodic or len(self.windows["each"]) < 2:
            return None
        means = [window["mean"] for window in self.windows["each"]]
        start, end = self.draws.units.position(np.array([min(means), max(means)]))
        value = self.answers.permeability(start, end, LEVEL)
        return {"from": min(means), "to": max(means), "value": value}
