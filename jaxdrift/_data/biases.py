"""Which known bias acts on each path. The biases' classes need JAX, so they load on first use."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxdrift._data.restraints import Window
from jaxdrift._data.series import Series, counted
from jaxdrift._notices import InputError


def with_biases(series: Series, bias: Any) -> Series:
    """The series with the caller's bias: one for all paths, or a list with one for each."""
    if is_biased(series) or series._log_weights is not None:
        raise InputError(
            "The series already carries its biases, from its files, and bias= gives them again. "
            "Leave out bias=."
        )
    paths = len(series.paths)
    biases = tuple(bias) if isinstance(bias, list | tuple | np.ndarray) else (bias,) * paths
    if len(biases) != paths:
        raise InputError(
            f"bias= lists {len(biases):,} for {counted(paths, 'path')}. Pass one bias for each "
            "path, with None for a path that has none, or a single bias for all."
        )
    for one in biases:
        _check_type(one)
    series = replace(series, biases=biases)
    if not is_biased(series):
        return series
    return replace(series, warnings=tuple(w for w in series.warnings if w.code != "biased"))


def is_biased(series: Series) -> bool:
    """Whether any path has a bias."""
    return any(bias is not None for bias in series.biases or ())


def is_restrained(biases: tuple[Any, ...] | None) -> bool:
    """Whether a spring holds any path."""
    parts = (part for bias in biases or () for part in getattr(bias, "parts", [bias]))
    return any(np.any(getattr(part, "spring", 0) > 0) for part in parts)


def changes(biases: tuple[Any, ...] | None) -> bool:
    """Whether any changes in time."""
    return any(getattr(bias, "changes", False) for bias in biases or ())


def numbered(biases: tuple[Any, ...]) -> tuple[int, ...]:
    """Paths share a bias if the caller gave them the same object, and not merely an equal one."""
    numbers: dict[int, int] = {}
    return tuple(numbers.setdefault(id(bias), len(numbers)) for bias in biases)


def _check_type(bias: Any) -> None:
    from jaxdrift._model.bias import Addable

    known = bias is None or isinstance(bias, Addable)
    if not known and (isinstance(bias, type) or not callable(bias)):
        raise InputError(
            "A bias must be jaxdrift.Harmonic(center, spring), jaxdrift.Pull(force), "
            f"jaxdrift.Hills or a JAX function that gives the energy in kT, not {bias!r:.60}."
        )


def harmonic_windows(
    biases: tuple[Any, ...], names: tuple[str, ...], values: np.ndarray, steps: np.ndarray
) -> list[Window]:
    """The paths that a spring holds, of those that lie end to end in `values`."""
    from jaxdrift._model.bias import Harmonic

    paths = np.split(values, np.flatnonzero(steps == 0)[1:])
    return [
        Window(name, float(bias.center), float(bias.spring), path)
        for bias, name, path in zip(biases, names, paths, strict=True)
        if isinstance(bias, Harmonic) and bias.spring > 0
    ]
