"""Biases in a saved posterior: a JSON record of each, with its long arrays as variables."""

from typing import Any

import numpy as np

from jaxdrift._model.bias import Harmonic, Pull, Sum, Tabulated
from jaxdrift._model.bias_2d import Harmonic2D, Tabulated2D
from jaxdrift._model.changing import Hills, Moving, Opes, Staged
from jaxdrift._results.saved.netcdf import Variable

KINDS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (Harmonic, Pull, Hills, Opes, Moving, Staged, Harmonic2D, Tabulated2D)
}
KINDS |= {"Tether": Harmonic2D, "Relief": Tabulated2D}
"""Their names in format 3."""


def _arrays(bias: Any) -> dict[str, np.ndarray]:
    """Those that are too long for the record."""
    return {name: value for name, value in vars(bias).items() if np.size(value) > 2}


def records(biases: Any) -> list[dict[str, Any] | None]:
    def record(bias: Any) -> dict[str, Any]:
        if isinstance(bias, Tabulated):
            return {"kind": "Tabulated"}
        if isinstance(bias, Sum):
            return {"kind": "Sum", "parts": records(bias.parts)}
        plain = {name: value for name, value in vars(bias).items() if name not in _arrays(bias)}
        return {"kind": type(bias).__name__, **plain}

    return [bias and record(bias) for bias in biases]


def variables(biases: Any, prefix: str = "") -> dict[str, Variable]:
    """Named by the bias's number, then by any part's, and then by the field."""
    found = {}
    for number, bias in enumerate(biases):
        own = f"{prefix}{number}"
        if isinstance(bias, Sum):
            found |= variables(bias.parts, f"{own}_")
        elif isinstance(bias, Tabulated):
            table = np.stack([bias.knots, bias.slopes])
            found[f"bias_{own}"] = Variable(("knot_and_slope", f"knot_{own}"), table)
        elif bias is not None:
            times, knots = f"time_{own}", f"knot_{own}"
            for name, array in _arrays(bias).items():
                axes = {"knots": (knots,), "slopes": (times, knots)}.get(
                    name, (times, "coordinate")
                )
                axes = (knots, f"other_{knots}") if name == "energies" else axes[: array.ndim]
                found[f"bias_{own}_{name}"] = Variable(axes, array)
    return found


def restored(saved: list[Any], arrays: dict[str, np.ndarray], prefix: str = "") -> list[Any]:
    def bias(record: dict[str, Any], own: str) -> Any:
        kind = record.pop("kind")
        if kind == "Sum":
            return Sum(tuple(restored(record["parts"], arrays, f"{own}_")))
        if kind == "Tabulated":
            return Tabulated(*arrays[f"bias_{own}"])
        missing = KINDS[kind].__dataclass_fields__.keys() - record.keys()
        record = {name: np.array(v) if isinstance(v, list) else v for name, v in record.items()}
        return KINDS[kind](**record, **{name: arrays[f"bias_{own}_{name}"] for name in missing})

    return [record and bias(record, f"{prefix}{number}") for number, record in enumerate(saved)]
