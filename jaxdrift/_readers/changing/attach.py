"""Give each path of a series the changing bias that its files record."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxdrift._data.series import Series
from jaxdrift._model.bias import summed
from jaxdrift._notices import InputError
from jaxdrift._readers.changing.applied import applied_bias
from jaxdrift._readers.changing.arrangements import Path
from jaxdrift._readers.changing.replay import replayed


def with_changing_bias(
    series: Series, records: list[dict[str, np.ndarray]], sources: list[str], hills: Any
) -> Series:
    """Each path has its `records`, and comes from one of the `sources`."""
    if series.times is None and series._counters is None:
        series = replace(
            series, _counters=tuple(np.arange(len(x), dtype=float) for x in series.paths)
        )
    clocks = series.times or series._counters or ()
    paths = [
        Path(*one)
        for one in zip(
            clocks, (x.reshape(len(x), -1) for x in series.paths), records, sources, strict=True
        )
    ]
    if hills is None:
        found, notes = zip(
            *(
                applied_bias(times, x[:, 0], own, name, series.period)
                for times, x, own, name in paths
            ),
            strict=True,
        )
        notes, warnings = notes[:1], ()
    elif series.times is None:
        raise InputError(
            "Hills act from their times on, so the series needs its own. Name them as "
            "time_column= (--time-column)."
        )
    else:
        found, notes, warnings = replayed(series, paths, hills)
    fixed = series.biases or [None] * len(paths)
    biases = tuple(
        new if old is None else summed([old, new]) for old, new in zip(fixed, found, strict=True)
    )
    return replace(
        series,
        biases=biases if any(bias is not None for bias in biases) else None,
        notes=(*series.notes, *notes),
        warnings=(*series.warnings, *warnings),
    )
