"""Two columns, as checked observations on common rows."""

from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np

from jaxdrift._data.arrays import as_series
from jaxdrift._data.observations import Observations
from jaxdrift._data.observe import observe
from jaxdrift._data.series import Series
from jaxdrift._notices import InputError

LEAST_ROWS = 50
"""Fewer show nothing of a surface."""

NEIGHBOURS, FLAT = 12, 0.03
"""Two columns are tied if so many neighbouring points typically lie on a line, to this share of its
length."""


SHARED: dict[str, Any] = {
    **dict.fromkeys(("biases", "log_weights", "given_rows")),
    **dict.fromkeys(("bias_numbers", "path_names", "notes", "warnings"), ()),
}
"""What the first coordinate holds for both."""


def is_pair(x: Any) -> bool:
    """Whether it is what `read` gives for two columns, or a list of such."""
    first = x[0] if isinstance(x, list | tuple) and x else x
    return isinstance(first, Series) and bool(first._axes)


def _columns(xy: Any) -> list[Series]:
    """Of one path, or of what `read` gives."""
    if isinstance(xy, Series) and xy._axes:
        return [
            replace(xy, paths=tuple(path[:, k] for path in xy.paths), _axes=(), **axis)
            for k, axis in enumerate(xy._axes)
        ]
    try:
        shape = np.shape(xy)
    except ValueError:
        shape = ()
    if len(shape) != 2 or shape[1] != 2:
        cure = "Transpose it." if shape[:1] == (2,) else "Read two columns with joint= (--joint)."
        if shape[1:] and min(shape) > 2:
            cure = "Three coordinates or more cannot be fitted: choose two."
        raise InputError(f"A path of two coordinates has the shape (rows, 2), not {shape}. {cure}")
    if (frame := getattr(xy, "iloc", None)) is not None:
        return [as_series(frame[:, k]) for k in (0, 1)]
    values = xy if np.ma.isMaskedArray(xy) else np.asarray(xy)
    return [replace(as_series(values[:, k]), name=name) for k, name in enumerate("xy")]


def _periods(period: Any) -> list[Any]:
    if not isinstance(period, list | tuple | np.ndarray):
        return [period] * 2
    if len(period) != 2:
        raise InputError(
            f"period= (--period) has {len(period)} entries. Give one for each of the two "
            "coordinates, as in (360, None), or one number for both."
        )
    return list(period)


def observe_coordinates(
    xy: Any, period: Any = ..., bias: Any = None, **options: Any
) -> Observations:
    """Each coordinate goes through `observe`, with the `options`. A row needs both values."""
    from jaxdrift._model.bias_2d import on_two_coordinates

    listed = (
        isinstance(xy, list | tuple) and xy and (isinstance(xy[0], Series) or np.ndim(xy[0]) == 2)
    )
    axes = list(map(as_series, zip(*map(_columns, xy if listed else [xy]), strict=True)))
    several = isinstance(bias, list | tuple)
    bias = list(map(on_two_coordinates, bias)) if several else on_two_coordinates(bias)
    x, y = (
        observe(axis, period=own, bias=bias, stopped_at=False, **options)
        for axis, own in zip(_on_common_rows(*axes), _periods(period), strict=True)
    )
    if np.count_nonzero(x.steps) < LEAST_ROWS:
        raise InputError(f"A surface needs at least {LEAST_ROWS} steps. Pass a longer series.")
    data = replace(
        x,
        notes=tuple(dict.fromkeys(x.notes + y.notes)),
        warnings=tuple(dict.fromkeys(x.warnings + y.warnings)),
        others=(),
        further=(replace(y, **SHARED),),
    )
    _check_free(data)
    return data


def _on_common_rows(first: Series, second: Series) -> list[Series]:
    absent = [np.isnan(a) | np.isnan(b) for a, b in zip(first.paths, second.paths, strict=True)]
    if len(first) and all(rows.all() for rows in absent):
        counts = [np.count_nonzero(~np.isnan(one)) for one in (first, second)]
        raise InputError(
            f"No row has both values: {first.name!r} has one in {counts[0]:,} rows, and "
            f"{second.name!r} in {counts[1]:,}. Put them on common times, or fit each by itself."
        )
    return [
        replace(one, paths=tuple(map(np.where, absent, repeat(np.nan), one.paths)))
        for one in (first, second)
    ]


def _check_free(data: Observations) -> None:
    from scipy.spatial import KDTree

    points = data.points[:: len(data.values) // 2000 + 1]
    # A wild row would swell a standard deviation.
    scale = np.ptp(np.quantile(points, [0.01, 0.99], axis=0), axis=0)
    points = np.unique(points / np.where(scale, scale, 1), axis=0)
    near = points[KDTree(points).query(points, min(NEIGHBOURS, len(points)))[1]]
    spreads = np.linalg.svd(near - near.mean(axis=1, keepdims=True), compute_uv=False)
    # Rounding puts neighbours on a line too, but on one along a coordinate.
    slanted = np.ptp(near, axis=1).all(axis=1)
    if np.mean(slanted & (spreads[:, -1] < FLAT * spreads[:, 0])) > 0.5:
        same = np.array_equal(*data.points.T)
        raise InputError(
            f"{data.axes[0].name!r} and {data.axes[1].name!r} "
            f"{'are the same' if same else 'are tied by a formula: their points lie on a curve'}. "
            "So they are one coordinate. Fit either by itself, or choose another pair."
        )
