"""The lag of a fit, and what the scan that chose it found."""

from typing import Any, NamedTuple


class Lag(NamedTuple):
    """Pairs are `rows` apart.

    Attributes:
        scan: For each lag tried, a dict as in the summary. Empty if the lag was given.
        settled: False if no lag in the scan describes the data.
        energy_error: How far the free energy may still move with the lag, in kT, for its grade.
    """

    rows: int = 1
    reason: str = "No scan was made."
    scan: tuple[dict[str, Any], ...] = ()
    settled: bool = True
    energy_error: float = 0.0
