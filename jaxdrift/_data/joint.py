"""Whatever the user passes to `fit_joint`, as checked observations of two coordinates."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxdrift._data.arrays import as_series
from jaxdrift._data.observations import Observations
from jaxdrift._data.observe import observe
from jaxdrift._data.series import Series
from jaxdrift._notices import InputError, Notice

LEAST_ROWS = 50
"""Fewer show nothing of a surface."""

NEIGHBOURS, FLAT = 12, 0.03
"""Two columns are tied if so many neighbouring points typically lie on a line, to this share of its
length."""


@dataclass(frozen=True, eq=False)
class JointObservations:
    """Each coordinate by itself, on the same rows. The first carries the biases."""

    axes: tuple[Observations, Observations]

    @cached_property
    def values(self) -> np.ndarray:
        return np.column_stack([axis.values for axis in self.axes])

    @property
    def rows(self) -> Observations:
        """For all that the two share: times, steps and biases."""
        return self.axes[0]

    @property
    def periods(self) -> tuple[float | None, ...]:
        return tuple(axis.period for axis in self.axes)

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(note for axis in self.axes for note in axis.notes))

    @property
    def warnings(self) -> tuple[Notice, ...]:
        return tuple(dict.fromkeys(notice for axis in self.axes for notice in axis.warnings))


def _columns(xy: Any) -> tuple[Series, Series]:
    """Of one path, or of what `read` gives."""
    if isinstance(xy, Series) and xy._axes:
        first, second = (
            replace(
                xy,
                paths=tuple(path[:, k] for path in xy.paths),
                name=name,
                unit=unit,
                period=period,
                _axes=(),
            )
            for k, (name, unit, period) in enumerate(xy._axes)
        )
        return first, second
    try:
        shape = np.shape(xy)
    except ValueError:
        shape = ()
    if len(shape) != 2 or shape[1] != 2:
        cure = " Transpose it." if shape[:1] == (2,) else " Read two columns with joint= (--joint)."
        cure = (
            " Three coordinates or more cannot be fitted: choose two."
            if min(shape, default=0) > 2 and shape[1:]
            else cure
        )
        raise InputError(f"A path of two coordinates has the shape (rows, 2), not {shape}.{cure}")
    if (frame := getattr(xy, "iloc", None)) is not None:
        return as_series(frame[:, 0]), as_series(frame[:, 1])
    values = xy if np.ma.isMaskedArray(xy) else np.asarray(xy)
    return replace(as_series(values[:, 0]), name="x"), replace(as_series(values[:, 1]), name="y")


def _periods(period: Any) -> list[Any]:
    if not isinstance(period, list | tuple | np.ndarray):
        return [period] * 2
    if len(period) != 2:
        raise InputError(
            f"period= (--period) has {len(period)} entries. Give one for each of the two "
            "coordinates, as in (360, None), or one number for both."
        )
    return list(period)


def observe_joint(
    xy: Any,
    t: Any = None,
    dt: float | None = None,
    period: Any = ...,
    bias: Any = None,
    **options: Any,
) -> JointObservations:
    """The `options` are `stride` and `discard`. A row that lacks either value is missing."""
    from jaxdrift._model.plane_bias import for_the_plane

    listed = (
        isinstance(xy, list | tuple)
        and len(xy)
        and (isinstance(xy[0], Series) or np.ndim(xy[0]) == 2)
    )
    first, second = map(as_series, zip(*map(_columns, xy if listed else [xy]), strict=True))
    absent = [np.isnan(a) | np.isnan(b) for a, b in zip(first.paths, second.paths, strict=True)]
    bias = list(map(for_the_plane, bias)) if isinstance(bias, list | tuple) else for_the_plane(bias)
    x, y = (
        observe(
            replace(
                axis,
                paths=tuple(
                    np.where(gone, np.nan, path)
                    for gone, path in zip(absent, axis.paths, strict=True)
                ),
            ),
            t,
            dt,
            own,
            bias=bias,
            stopped_at=False,
            **options,
        )
        for axis, own in zip((first, second), _periods(period), strict=True)
    )
    data = JointObservations((x, replace(y, biases=None, bias_numbers=(), path_names=())))
    if np.count_nonzero(x.steps) < LEAST_ROWS:
        raise InputError(f"A surface needs at least {LEAST_ROWS} steps. Pass a longer series.")
    _check_free(data)
    return data


def _check_free(data: JointObservations) -> None:
    from scipy.spatial import KDTree

    points = data.values[:: len(data.values) // 2000 + 1]
    points = np.unique(points / (points.std(axis=0) + 1e-300), axis=0)
    near = points[KDTree(points).query(points, min(NEIGHBOURS, len(points)))[1]]
    spreads = np.linalg.svd(near - near.mean(axis=1, keepdims=True), compute_uv=False)
    if np.median(spreads[:, -1] / (spreads[:, 0] + 1e-300)) < FLAT:
        same = np.array_equal(*data.values.T)
        raise InputError(
            f"{data.axes[0].name!r} and {data.axes[1].name!r} "
            f"{'are the same' if same else 'are tied by a formula: their points lie on a curve'}. "
            "So they are one coordinate. Fit either by itself, or choose another pair."
        )
