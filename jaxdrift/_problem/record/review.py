"""All that is done to a record before a fit, in order."""

from dataclasses import replace

from jaxdrift._data.observations import Observations
from jaxdrift._problem.options import Options
from jaxdrift._problem.record.breaks import split_at_breaks
from jaxdrift._problem.record.clipped import unclipped
from jaxdrift._problem.record.clock import with_clock
from jaxdrift._problem.record.copies import without_copies
from jaxdrift._problem.record.edges import with_edges
from jaxdrift._problem.record.parts import compared
from jaxdrift._problem.record.rounded import unrounded
from jaxdrift._problem.record.search_range import with_search_range
from jaxdrift._problem.record.spikes import without_spikes


def reviewed(data: Observations, options: Options) -> Observations:
    """Biased runs come from simulations, and their readers and checks look for other faults."""
    # A fit of the noise takes the rounding in with it.
    spreads_rounded = not options.noisy and data.stop is None
    if data.biased:
        data = without_spikes(data)
        return unrounded(data) if spreads_rounded else data
    data = without_spikes(without_copies(data))
    data = split_at_breaks(data)
    data = unclipped(unrounded(data) if spreads_rounded else data)
    data = with_edges(data, not (data.further or options.noisy or options.by_paths))
    data = compared(with_search_range(with_clock(data)))
    return replace(data, path_names=())
