"""A fit in two coordinates as a netCDF file. docs/joint.md describes the format."""

import json
import os
from typing import TYPE_CHECKING

from jaxdrift._data.joint import JointObservations
from jaxdrift._problem.joint import Plane
from jaxdrift._results import storage
from jaxdrift._results.joint.draws import ARRAYS, JointDraws
from jaxdrift._results.lags import Lag
from jaxdrift._results.netcdf import Variable

if TYPE_CHECKING:
    from xarray import DataTree

AXES = {
    "theta": ("function",),
    "gamma": ("rotation_function",),
    "tensor": ("row", "column"),
    "tilt": ("row",),
}
PLAIN = ("settings", "widening", "checks", "trust")


def save(draws: JointDraws, path: str | os.PathLike[str], overwrite: bool = False) -> None:
    first, second = draws.observations.axes
    record = {name: getattr(draws, name) for name in (*PLAIN, "warnings")}
    record |= {
        "lag": draws.lag._asdict(),
        "axes": [storage.data_record(one) for one in (first, second)],
    }
    coefficients = {n: Variable((*storage.EACH_DRAW, *AXES[n]), getattr(draws, n)) for n in ARRAYS}
    sampled = {
        "posterior": storage.each_draw(draws.samples),
        "unconstrained_posterior": coefficients,
    }
    groups = storage.indexed(sampled, draws.theta.shape[:2]) | {
        "observed_data": storage.data_variables(first)
        | {"second": Variable(("observation",), second.values)},
        "constant_data": storage.bias_variables(first),
    }
    attributes = storage.attributes(record) | {"jaxdrift_coordinates": 2}
    storage.write(
        path, attributes, {name: group for name, group in groups.items() if group}, overwrite
    )


def from_datatree(tree: "DataTree") -> JointDraws:
    record, series = json.loads(tree.attrs["jaxdrift_fit"]), storage.arrays(tree, "observed_data")
    values, constants = series.pop("second"), storage.arrays(tree, "constant_data")
    second = series | {"values": values}
    x, y = (
        storage.restored_data(one, arrays, constants)
        for one, arrays in zip(record["axes"], (series, second), strict=True)
    )
    return JointDraws(
        Plane(JointObservations((x, y))),
        **storage.arrays(tree, "unconstrained_posterior"),
        samples=storage.arrays(tree, "posterior"),
        warnings=storage.notices(record["warnings"]),
        lag=Lag(**{**record["lag"], "scan": tuple(record["lag"]["scan"])}),
        **{name: record[name] for name in PLAIN},
    )
