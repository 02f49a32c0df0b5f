"""What work costs, in floating-point operations, and how much of it a fit may do."""

from typing import TypeVar

from jaxdrift._engine.calls import Job
from jaxdrift._notices import Notice

T = TypeVar("T")

OPERATIONS_PER_SECOND = 2e10
"""On one core."""

ROUND_OPERATIONS = 5e6
"""A round of Moves I and II. An evaluation of a likelihood costs as much beside its arithmetic."""

DEAR = 3e8
"""One evaluation, about 15 ms. A fit takes thousands, so past this none is made that can wait."""

MOST_OPERATIONS = 6e11
"""For the search for a mode, and for all of a chain's sweeps if their number is not given: half a
minute."""

WHOLE_FIT, ONE_STAGE = 8.5e11, 6e11
"""For a fit whose caller named no method, which must end while they wait: about 40 seconds on one
core. Neither the scan for the lag nor the chains may take more of it than the second number."""

USUAL_CHAINS = 2
"""They share what is left. Each further chain, which the caller asked for, gets as much."""

AFFORDABLE = (6e8, 15e8)
"""One evaluation, in such a fit: for the exact sampler, which takes about 2,000 of them, and for
Laplace's approximation, which takes a quarter as many."""

MISFIT_BUDGET = 0.2 * MOST_OPERATIONS
"""For a model that is known not to fit. Its precision is not worth the wait."""

DRAWS = (600, 12_000)
"""The least and the most at which such a run gives up, whatever a sweep costs."""


class Budget:
    """One fit's account of its work. It counts operations and not seconds, so that a seed gives
    the same result on any machine. Sweeps are left to the chains' own count, which a resumed fit
    has too. `cuts` say what it did not allow."""

    def __init__(self) -> None:
        self.spent = 0
        self.cuts: list[Notice] = []

    def charge(self, operations: float) -> None:
        """In whole numbers, whose sum does not depend on how the work was shared among cores."""
        self.spent += round(operations)

    def charged(self, job: Job[T]) -> Job[T]:
        """The job, with the cost of each of its calls."""
        try:
            calls = next(job)
            while True:
                try:
                    outcomes = yield calls
                except Exception as error:
                    calls = job.throw(error)
                    continue
                for call, (_, outputs) in zip(calls, outcomes, strict=True):
                    self.charge(call.cost(outputs) if call.cost else 0)
                calls = job.send(outcomes)
        except StopIteration as finished:
            return finished.value

    @property
    def for_each_chain(self) -> float:
        return min(max(WHOLE_FIT - self.spent, 0), ONE_STAGE) / USUAL_CHAINS
