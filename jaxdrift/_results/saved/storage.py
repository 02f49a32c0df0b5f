"""A posterior as a DataTree and as a netCDF file. docs/posterior.md describes the format."""

import dataclasses
import json
import os
import platform
from importlib import metadata
from itertools import starmap
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxdrift._data.observations import Observations
from jaxdrift._files import replacing
from jaxdrift._model.bases import Basis, Fourier, Line, Schauder
from jaxdrift._model.priors import GaussianPrior, Prior
from jaxdrift._model.product import Product
from jaxdrift._model.units import Units
from jaxdrift._notices import InputError, Notice
from jaxdrift._results.draws import BLOCKS, Draws, Stretches
from jaxdrift._results.lags import Lag
from jaxdrift._results.saved import biases, netcdf
from jaxdrift._results.saved.migrations import MIGRATIONS
from jaxdrift._results.saved.netcdf import EACH_DRAW, Variable

if TYPE_CHECKING:
    from xarray import DataTree

FORMAT = 4
SERIES = ("values", "times", "steps", "recorded", "log_weights", "given_rows")
FURTHER = ("second",)
"""The names of the further coordinates' values."""

PLAIN = (
    "equilibrium",
    "walk",
    "drift_unit",
    "settings",
    "widening",
    "checks",
    "least_wells",
    "solved_on_cells",
    "trust",
)
"""The fields of `Draws` that JSON holds as they are."""

MODEL = ("basis", "flow_basis", "prior")
KINDS: dict[str, Any] = {
    kind.__name__: kind for kind in (Fourier, Line, Schauder, Product, Prior, GaussianPrior)
}


def versions() -> dict[str, str]:
    found = {name: metadata.version(name) for name in ("jaxdrift", "jax", "numpy")}
    return {**found, "python": platform.python_version()}


def to_datatree(draws: Draws, curves: dict[str, Variable]) -> "DataTree":
    """`curves` are for looking at in ArviZ. Loading does not use them."""
    return netcdf.datatree(_attributes(draws), _groups(draws, curves))


def save(
    draws: Draws, curves: dict[str, Variable], path: str | os.PathLike[str], overwrite: bool = False
) -> None:
    path = Path(path)
    if path.is_dir():
        raise InputError(
            f"{path} is a folder. Give a file's name, such as {path / 'posterior.nc'}."
        )
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or pass overwrite=True.")
    if not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} does not exist. Make it, or choose another.")
    with replacing(path) as scratch:
        # The zeros above each level compress well.
        netcdf.write(scratch, _attributes(draws), _groups(draws, curves), compressed={"theta"})


def load(path: str | os.PathLike[str]) -> Draws:
    import xarray as xr

    path = Path(path)
    if not path.is_file():
        hint = f" Did you mean {path / 'posterior.nc'}?" if path.is_dir() else " Check its name."
        raise InputError(f"There is no file {path}.{hint}")
    foreign = f"{path} is not a saved posterior. Load a file from post.save(), or a posterior.nc."
    with path.open("rb") as file:
        start = file.read(8)
    if start != b"\x89HDF\r\n\x1a\n"[: len(start)]:
        raise InputError(foreign)
    try:
        with xr.open_datatree(path, engine="h5netcdf", decode_cf=False, phony_dims="sort") as tree:
            if "jaxdrift_format" not in tree.attrs:
                raise InputError(foreign)
            return _from_datatree(tree, path)
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is damaged or cut short ({error!s:.150}). Copy it again, or fit and save anew."
        ) from error


def _groups(draws: Draws, curves: dict[str, Variable]) -> netcdf.Groups:
    def each_draw(arrays: dict[str, np.ndarray]) -> dict[str, Variable]:
        return {n: Variable(EACH_DRAW + BLOCKS.get(n, ()), values) for n, values in arrays.items()}

    sampled = {
        "posterior": {n: _plottable(one) for n, one in each_draw(draws.samples).items()} | curves,
        "sample_stats": each_draw(draws.stats),
        "unconstrained_posterior": each_draw(draws.blocks),
    }
    index = {n: Variable((n,), np.arange(draws.theta.shape[k])) for k, n in enumerate(EACH_DRAW)}
    groups = {name: group | index for name, group in sampled.items() if group}
    data = draws.observations
    series = {name: getattr(data, name) for name in SERIES}
    for name, axis in zip(FURTHER, data.further, strict=False):
        series |= {name: axis.values, f"{name}_recorded": axis.recorded}
    groups["observed_data"] = {
        name: Variable(("observation",), one) for name, one in series.items() if one is not None
    }
    if constants := _constants(draws):
        groups["constant_data"] = constants
    return groups


def _plottable(variable: Variable) -> Variable:
    """ArviZ 1.3 cannot plot a whole number that never changes, so that is stored as a float."""
    values = variable.values
    if values.dtype.kind != "i" or np.ptp(values) > 0:
        return variable
    return Variable(variable.dimensions, values.astype(float), {"dtype": values.dtype.name})


def _distinct_biases(data: Observations) -> list[Any]:
    """In the order of their numbers."""
    return list(dict(zip(data.bias_numbers, data.biases or (), strict=True)).values())


def _constants(draws: Draws) -> dict[str, Variable]:
    found = {}
    if draws.weighted_mean is not None:
        found["weighted_mean"] = Variable(("function",), draws.weighted_mean)
    if isinstance(draws.basis, Basis):
        found["basis_table"] = Variable(("node", "function"), np.asarray(draws.basis.table))
        found["basis_scales"] = Variable(("function",), np.asarray(draws.basis.scales))
    for name, array in (draws.stretches._asdict() if draws.stretches else {}).items():
        axes = ("stretch",) if name == "ends" else ("stretch", "rough_draw", "function")
        found[f"stretch_{name}"] = Variable(axes[-array.ndim :], array)
    return found | biases.variables(_distinct_biases(draws.observations))


def _attributes(draws: Draws) -> dict[str, Any]:
    """Attributes cannot be None, bools or dicts, so all but the versions is one JSON text."""
    record = {
        **{name: getattr(draws, name) for name in (*PLAIN, "slow", "warnings")},
        **{name: _described(getattr(draws, name)) for name in MODEL},
        "observations": _data_record(draws.observations),
        "biases": biases.records(_distinct_biases(draws.observations)),
        "lag": draws.lag._asdict(),
        "units": draws.units._asdict(),
        "samples": list(draws.samples),
    }
    return {
        "jaxdrift_format": FORMAT,
        "jaxdrift_coordinates": len(draws.observations.axes),
        "inference_library": "jaxdrift",
        "inference_library_version": versions()["jaxdrift"],
        "jaxdrift_fit": json.dumps(record, default=lambda array: array.tolist()),
    }


def _data_record(data: Observations) -> dict[str, Any]:
    """All but the long arrays, with each bias by its number."""
    found = {key: value for key, value in vars(data).items() if key not in SERIES}
    found["biases"] = found.pop("bias_numbers") or None
    return found | {"further": [_data_record(axis) for axis in data.further]}


def _described(part: Any) -> dict[str, Any] | None:
    if isinstance(part, Basis):
        return {"kind": "Basis", "sizes": part.sizes}
    return part and {"kind": type(part).__name__, **dataclasses.asdict(part)}


def _from_datatree(tree: "DataTree", path: Path) -> Draws:
    version = int(tree.attrs["jaxdrift_format"])
    if version > FORMAT:
        raise InputError(
            f"{path} has format {version}, and this version of jaxdrift reads formats up to "
            f"{FORMAT}. Upgrade jaxdrift."
        )
    record, arrays = json.loads(tree.attrs["jaxdrift_fit"]), netcdf.arrays(tree)
    for migrate in MIGRATIONS[version - 1 :]:
        migrate(record, arrays)
    constants = arrays["constant_data"]
    stretches: Any = [constants.get(f"stretch_{name}") for name in Stretches._fields]
    units: Any = {key: np.array(v) if np.ndim(v) else v for key, v in record["units"].items()}
    known = biases.restored(record["biases"], constants)
    return Draws(
        **{name: record[name] for name in PLAIN if name in record},
        **{name: _restored(record[name], constants) for name in MODEL},
        **arrays["unconstrained_posterior"],
        observations=_restored_data(record["observations"], arrays["observed_data"], known),
        units=Units(**units),
        samples={name: arrays["posterior"][name] for name in record["samples"]},
        stats=arrays["sample_stats"],
        weighted_mean=constants.get("weighted_mean"),
        warnings=tuple(starmap(Notice, record["warnings"])),
        lag=Lag(**_with_tuples(record["lag"])),
        slow=tuple(record["slow"]),
        stretches=Stretches(*stretches) if "stretch_ends" in constants else None,
    )


def _with_tuples(record: dict[str, Any]) -> dict[str, Any]:
    return {key: tuple(one) if isinstance(one, list) else one for key, one in record.items()}


def _restored_data(
    record: dict[str, Any], series: dict[str, Any], known: list[Any]
) -> Observations:
    data, own = _with_tuples(record), {name: series.get(name) for name in SERIES}
    further = zip(FURTHER, data.pop("further", ()), strict=False)
    clock = {name: own[name] for name in ("times", "steps")}
    data["further"] = tuple(
        _restored_data(
            one, clock | {"values": series[n], "recorded": series.get(f"{n}_recorded")}, []
        )
        for n, one in further
    )
    data["warnings"] = tuple(starmap(Notice, data["warnings"]))
    data["bias_numbers"] = data["biases"] or ()
    data["biases"] = data["biases"] and tuple(known[number] for number in data["biases"])
    return Observations(**own, **data)


def _restored(record: dict[str, Any] | None, constants: dict[str, np.ndarray]) -> Any:
    if record is None:
        return None
    if (kind := record.pop("kind")) == "Basis":
        return Basis.from_table(constants["basis_table"], constants["basis_scales"], **record)
    return KINDS[kind](**_with_tuples(record))
