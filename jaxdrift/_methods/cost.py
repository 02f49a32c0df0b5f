"""What work costs, in floating-point operations, and how much of it a fit may do."""

OPERATIONS_PER_SECOND = 2e10
"""On one core."""

ROUND_OPERATIONS = 5e6
"""A round of Moves I and II. An evaluation of a likelihood costs as much beside its arithmetic."""

DEAR = 3e8
"""One evaluation, about 15 ms. A fit takes thousands, so past this none is made that can wait."""

MOST_OPERATIONS = 6e11
"""For the search for a mode, and for all of a chain's sweeps if their number is not given: half a
minute."""

DEFAULT_BUDGET = 0.5 * MOST_OPERATIONS
"""For a fit whose caller named no method. It must end while they wait."""

AFFORDABLE = (6e8, 15e8)
"""One evaluation, in such a fit: for the exact sampler, which takes about 2,000 of them, and for
Laplace's approximation, which takes a quarter as many."""

MISFIT_BUDGET = 0.2 * MOST_OPERATIONS
"""For a model that is known not to fit. Its precision is not worth the wait."""

DRAWS = (600, 12_000)
"""The least and the most at which such a run gives up, whatever a sweep costs."""
