"""A posterior as a DataTree and as a netCDF file. docs/posterior.md describes the format."""

import dataclasses
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxdrift._data.observations import Observations
from jaxdrift._files import replacing
from jaxdrift._model.bases import AnyBasis, Basis, Fourier, Schauder
from jaxdrift._model.priors import GaussianPrior, Prior
from jaxdrift._model.units import Units
from jaxdrift._notices import InputError, Notice
from jaxdrift._results import curves, domain, netcdf, saved_biases
from jaxdrift._results.draws import Draws, Stretches
from jaxdrift._results.lags import Lag
from jaxdrift._results.netcdf import Variable
from jaxdrift._results.summary import label, versions

if TYPE_CHECKING:
    from xarray import DataTree

FORMAT = 3
GRID_POINTS = 32
SERIES = ("values", "times", "steps", "recorded")
KINDS: dict[str, Any] = {kind.__name__: kind for kind in (Fourier, Schauder, Prior, GaussianPrior)}
EACH_DRAW, ROUGH_DRAWS = ("chain", "draw"), ("rough_draw", "function")


def _groups(draws: Draws) -> netcdf.Groups:
    raw = dataclasses.replace(draws, widening={})
    coefficients = {"theta": Variable((*EACH_DRAW, "function"), draws.theta)}
    if draws.gamma is not None:
        coefficients["gamma"] = Variable((*EACH_DRAW, "sigma_function"), draws.gamma)
    sampled = {
        "posterior": {**each_draw(draws.samples), **_on_a_grid(raw)},
        "sample_stats": each_draw(draws.stats),
        "unconstrained_posterior": coefficients,
    }
    groups = indexed(sampled, draws.theta.shape[:2])
    groups["observed_data"] = data_variables(draws.observations)
    if constants := _constants(draws):
        groups["constant_data"] = constants
    return groups


def indexed(sampled: netcdf.Groups, shape: tuple[int, ...]) -> netcdf.Groups:
    """The groups that hold anything, with the numbers of the chains and the draws."""
    index = {
        name: Variable((name,), np.arange(size))
        for name, size in zip(EACH_DRAW, shape, strict=True)
    }
    return {name: {**group, **index} for name, group in sampled.items() if group}


def data_variables(data: Observations) -> dict[str, Variable]:
    series = {name: getattr(data, name) for name in SERIES}
    return {
        name: Variable(("observation",), array)
        for name, array in series.items()
        if array is not None
    }


def data_record(data: Observations) -> dict[str, Any]:
    """All of the observations and their biases but the long arrays."""
    found = {key: value for key, value in vars(data).items() if key not in SERIES}
    found["biases"] = found.pop("bias_numbers") or None
    return {"observations": found, "biases": saved_biases.records(_distinct_biases(data))}


def bias_variables(data: Observations) -> dict[str, Variable]:
    return saved_biases.variables(_distinct_biases(data))


def restored_data(
    record: dict[str, Any], series: dict[str, Any], constants: dict[str, Any]
) -> Observations:
    data, biases = record["observations"], saved_biases.restored(record["biases"], constants)
    data.update(notes=tuple(data["notes"]), warnings=notices(data["warnings"]))
    data["bias_numbers"] = tuple(data["biases"] or ())
    data["biases"] = data["biases"] and tuple(biases[number] for number in data["biases"])
    data.update(path_names=tuple(data["path_names"]), others=tuple(data.get("others", ())))
    return Observations(**series, **data)


def to_datatree(draws: Draws) -> "DataTree":
    return netcdf.datatree(_attributes(draws), _groups(draws))


def save(draws: Draws, path: str | os.PathLike[str], overwrite: bool = False) -> None:
    write(path, _attributes(draws), _groups(draws), overwrite)


def write(
    path: str | os.PathLike[str], root: dict[str, Any], groups: netcdf.Groups, overwrite: bool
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
        netcdf.write(scratch, root, groups, compressed={"theta"})


def load(path: str | os.PathLike[str], joint: Callable[["DataTree"], Any] | None = None) -> Any:
    """`Draws`, or what `joint` makes of a fit in two coordinates."""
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
            _check_format(tree, path)
            return (joint if joint and "jaxdrift_coordinates" in tree.attrs else _from_datatree)(
                tree
            )
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is damaged or cut short ({error!s:.150}). Copy it again, or fit and save anew."
        ) from error


def _check_format(tree: "DataTree", path: Path) -> None:
    found = int(tree.attrs["jaxdrift_format"])
    if found > FORMAT:
        raise InputError(
            f"{path} has format {found}, and this version of jaxdrift reads formats up to "
            f"{FORMAT}. Upgrade jaxdrift."
        )


def each_draw(arrays: dict[str, np.ndarray]) -> dict[str, Variable]:
    return {name: Variable(EACH_DRAW, values) for name, values in arrays.items()}


def _on_a_grid(draws: Draws) -> dict[str, Variable]:
    """For looking at in ArviZ. Loading does not use these."""
    x = np.linspace(*domain.window(draws), GRID_POINTS, endpoint=not domain.is_periodic(draws))
    y, dimensions = draws.units.position(x), (*EACH_DRAW, "x")
    found = {"drift": Variable(dimensions, curves.drift(draws, y))}
    if draws.gamma is not None:
        found["sigma_x"] = Variable(dimensions, curves.sigma(draws, y))
    return {**found, "x": Variable(("x",), x, {"long_name": label(draws)})}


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
        axes = {"ends": ("stretch",), "so_far": ("stretch", *ROUGH_DRAWS), "late": ROUGH_DRAWS}
        found[f"stretch_{name}"] = Variable(axes[name], array)
    return found | bias_variables(draws.observations)


def _attributes(draws: Draws) -> dict[str, Any]:
    record = {
        **data_record(draws.observations),
        "lag": draws.lag._asdict(),
        "widening": draws.widening,
        "verdict": draws.verdict,
        "slow": draws.slow,
        "least_wells": draws.least_wells,
        "trust": draws.trust,
        "units": draws.units._asdict(),
        "basis": _describe(draws.basis),
        "prior": _describe(draws.prior),
        "equilibrium": draws.equilibrium,
        "samples": list(draws.samples),
        "settings": draws.settings,
        "warnings": draws.warnings,
    }
    return attributes(record)


def attributes(record: dict[str, Any]) -> dict[str, Any]:
    """Attributes cannot be None, bools or dicts, so all but the versions is one JSON text."""
    return {
        "jaxdrift_format": FORMAT,
        "inference_library": "jaxdrift",
        "inference_library_version": versions()["jaxdrift"],
        "jaxdrift_fit": json.dumps(record, default=lambda array: array.tolist()),
    }


def _describe(part: Any) -> dict[str, Any]:
    if isinstance(part, Basis):
        return {"kind": "Basis", "sizes": part.sizes}
    options = {field.name: getattr(part, field.name) for field in dataclasses.fields(part)}
    return {"kind": type(part).__name__, **options}


def _from_datatree(tree: "DataTree") -> Draws:
    record = json.loads(tree.attrs["jaxdrift_fit"])
    for migrate in (_from_format_1, _from_format_2)[int(tree.attrs["jaxdrift_format"]) - 1 :]:
        record = migrate(record)
    constants = arrays(tree, "constant_data")
    coefficients = arrays(tree, "unconstrained_posterior")
    stretches = [
        constants[f"stretch_{n}"] for n in Stretches._fields if f"stretch_{n}" in constants
    ]
    return Draws(
        observations=restored_data(record, arrays(tree, "observed_data"), constants),
        units=Units(**record["units"]),
        basis=_basis(record["basis"], constants),
        prior=KINDS[record["prior"].pop("kind")](**record["prior"]),
        equilibrium=record["equilibrium"],
        theta=coefficients["theta"],
        gamma=coefficients.get("gamma"),
        samples={name: np.asarray(tree[f"posterior/{name}"]) for name in record["samples"]},
        stats=arrays(tree, "sample_stats"),
        weighted_mean=constants.get("weighted_mean"),
        settings=record["settings"],
        warnings=notices(record["warnings"]),
        lag=Lag(**{**record["lag"], "scan": tuple(record["lag"]["scan"])}),
        widening=record["widening"],
        verdict=record["verdict"],
        slow=tuple(record["slow"]),
        stretches=Stretches(*stretches) if stretches else None,
        least_wells=record["least_wells"],
        trust=record["trust"],
    )


def _from_format_1(record: dict[str, Any]) -> dict[str, Any]:
    """It knew no lag, grades or biases."""
    data = {**record["observations"], "biases": None, "path_names": []}
    return {**record, "observations": data, "biases": [], "lag": Lag()._asdict(), "trust": None}


def _from_format_2(record: dict[str, Any]) -> dict[str, Any]:
    """Its lag held the allowances, and the drift's was already in the coefficients."""
    lag = dict(record["lag"])
    found = {"time": lag.pop("timescale_error", 0), "sigma": lag.pop("sigma_error", 0)}
    if (factor := lag.pop("widening", 1)) > 1:
        found["saved_drift"] = factor
    widening = {name: size for name, size in found.items() if size}
    unknown = {"verdict": None, "slow": [], "least_wells": 0}
    return {**record, "lag": lag, "widening": widening, **unknown}


def arrays(tree: "DataTree", group: str) -> dict[str, Any]:
    """Bools are stored as bytes, with a note of their type."""
    found = tree.children[group].data_vars if group in tree.children else {}
    return {str(name): np.asarray(v, v.attrs.get("dtype")) for name, v in found.items()}


def _basis(record: dict[str, Any], constants: dict[str, np.ndarray]) -> AnyBasis:
    kind = record.pop("kind")
    if kind == "Basis":
        return Basis.from_table(constants["basis_table"], constants["basis_scales"], **record)
    return KINDS[kind](**record)


def notices(pairs: list[list[str]]) -> tuple[Notice, ...]:
    return tuple(Notice(*pair) for pair in pairs)
