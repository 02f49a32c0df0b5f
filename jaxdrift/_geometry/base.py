"""What the job needs of a geometry. What the analysis needs of one is `Answers`."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from jaxdrift._checks.steps.residuals import Test
from jaxdrift._data.observations import Observations
from jaxdrift._data.weights import FixedEnergy
from jaxdrift._engine.calls import Job
from jaxdrift._evidence.evidence import Evidence
from jaxdrift._evidence.weighted import weighted
from jaxdrift._geometry.reweighted import Reweighted
from jaxdrift._methods.base import Method
from jaxdrift._methods.cost import Budget
from jaxdrift._methods.lag.rough import Rough
from jaxdrift._methods.lag.scan import Choice, scan_lags
from jaxdrift._methods.surrogate.method import SurrogateMethod
from jaxdrift._notices import InputError, Notice
from jaxdrift._problem.options import Options
from jaxdrift._problem.weights import against_weights, with_weights
from jaxdrift._progress import Watcher
from jaxdrift._results.answers import Answers
from jaxdrift._results.lags import Lag


class Route(NamedTuple):
    """`settings` name the `method`, and give the `reason`. Unless it `may_grow`, the basis is
    final. `checks` stand in for those of the motion, if that is not fitted. A `lag` replaces the
    one that was chosen."""

    problem: Any
    method: Method
    settings: dict[str, Any]
    may_grow: bool = False
    notices: tuple[Notice | None, ...] = ()
    checks: dict[str, Any] | None = None
    lag: Lag | None = None


class Geometry(ABC):
    """Of one fit. A subclass cleans the data before it passes them on.

    Attributes:
        at_rest: Whether the data are windows whose positions show F.
        lag_operations: What the host does at each lag of a scan, for its checks and answers.
    """

    answers: type[Answers]
    at_rest: bool
    lag_operations: float

    def __init__(self, data: Observations, options: Options) -> None:
        if not data.weighted and (options.method == "reweight" or self.may_reweight(data, options)):
            against = against_weights(data, options.equilibrium)
            if against and options.method == "reweight":
                raise InputError(f'{against} Leave out method="reweight" (--method reweight).')
            data = data if against else with_weights(data, self.fixed_energy(data))
        self.data, self.options, self.evidence = data, options, Evidence(data)
        self.budget = Budget()

    def may_reweight(self, data: Observations, options: Options) -> bool:
        """Whether the weights are worked out unasked, if they can be."""
        return data.changing

    @abstractmethod
    def fixed_energy(self, data: Observations) -> FixedEnergy: ...

    @abstractmethod
    def energy_design(self, problem: Any, lines: np.ndarray) -> np.ndarray:
        """The matrix that takes theta to F, up to a constant, on a grid with these lines."""

    @abstractmethod
    def weighted_problem(self) -> tuple[Any, dict[str, Any]]:
        """For F alone, and its settings."""

    def reweighted(self, problem: Any) -> Reweighted:
        assert self.data.log_weights is not None
        cells = weighted(self.data.points, self.data.log_weights, problem.units)
        return Reweighted(problem, cells, self.energy_design(problem, cells.lines))

    def by_weights(self) -> Route:
        problem, settings = self.weighted_problem()
        return Route(problem, SurrogateMethod(self.reweighted, exact=False), settings, True)

    @abstractmethod
    def against_motion(self) -> str:
        """Why a fit of the windows' motion cannot hold, or cannot pay. Else ""."""

    @abstractmethod
    def rough_fit(self, lag: int) -> Job[Rough]:
        """Of the simplest kind of model that serves at this lag."""

    def rough_fit_like(self, lag: int, other: Rough) -> Job[Rough | None]:
        """Of the `other` one's kind. None if the data do not determine that."""
        return (yield from self.rough_fit(lag))

    @abstractmethod
    def change_within(self, lag: int) -> float:
        """How much the bias changes within a pair, in kT."""

    @abstractmethod
    def by_motion(self, choice: Choice) -> Job[Route]: ...

    @abstractmethod
    def by_positions(self, choice: Choice) -> Route: ...

    def lags_to_try(self, first: Rough) -> tuple[int, float]:
        """Where the scan goes on after the fit at lag 1, and where it ends."""
        return 2, np.inf

    def slips(self) -> list[tuple[Test, Notice]]:
        """Tests of the windows' metadata that need no fit, each with its warning."""
        return []

    def seems_independent(self) -> bool:
        """Whether the rows may be too far apart to show any motion."""
        return True

    def choose_lag(self, watch: Watcher, first_only: bool = False) -> Job[Choice]:
        if isinstance(self.options.lag, str):
            return (yield from scan_lags(self, watch, first_only))
        reason = "It was given, or follows from the options that were."
        return Choice(Lag(int(self.options.lag), reason), {}, [])
