"""Missing values, scales and dates by the conventions of netCDF and CF, which others borrow."""

from collections.abc import Mapping
from typing import Any

import numpy as np

ATTRIBUTES = (
    *("_FillValue", "missing_value", "valid_range", "valid_min", "valid_max"),
    *("scale_factor", "add_offset", "_Unsigned", "units", "calendar"),
)
DEFAULT_FILLS = {
    **{"i2": -32767, "i4": -2147483647, "i8": -9223372036854775806},
    **{"u2": 65535, "u4": 4294967295, "u8": 18446744073709551614},
    **dict.fromkeys(("f4", "f8"), 9.9692099683868690e36),
}
"""What netCDF leaves where nothing was written. For single bytes, its guide says to assume none."""


def conventions_of(attributes: Mapping[str, Any]) -> dict[str, Any]:
    found = {name: attributes[name] for name in ATTRIBUTES if name in attributes}
    return {k: v.decode(errors="replace") if isinstance(v, bytes) else v for k, v in found.items()}


def decoded(raw: np.ndarray, stated: dict[str, Any], netcdf: bool) -> np.ndarray:
    """Numbers or dates, with NaN or NaT for what is missing. Anything else is left as it is."""
    if raw.dtype.kind not in "fiu":
        return raw
    numbers = {
        name: np.ravel(value)
        for name, value in stated.items()
        if np.asarray(value).dtype.kind in "fiu"
    }
    fills = [*numbers.get("_FillValue", ()), *numbers.get("missing_value", ())]
    if netcdf and "_FillValue" not in stated and raw.dtype.str[1:] in DEFAULT_FILLS:
        fills.append(DEFAULT_FILLS[raw.dtype.str[1:]])
    missing = np.zeros(raw.shape, bool)
    for fill in fills:
        missing |= raw == (raw.dtype.type(fill) if raw.dtype.kind == "f" else fill)
    unsigned = str(stated.get("_Unsigned")).lower() == "true"
    packed = _unsigned(raw) if unsigned else raw
    scale, offset = (numbers.get(name) for name in ("scale_factor", "add_offset"))
    values = packed if scale is None else packed * float(scale[0])
    values = values if offset is None else values + float(offset[0])
    ends = numbers.get("valid_range", np.empty(0))
    for name, end, beyond in (
        ("valid_min", ends[:1], np.less),
        ("valid_max", ends[1:], np.greater),
    ):
        if len(end := numbers.get(name, end)):
            # A limit is in packed units, but some write that of whole numbers as unpacked floats.
            unpacked = end.dtype.kind == "f" and raw.dtype.kind != "f"
            limit = (_unsigned(end) if unsigned else end)[0]
            missing |= beyond(values if unpacked else packed, limit)
    values = np.where(missing, np.nan, values) if missing.any() else values
    dated = netcdf and " since " in str(stated.get("units"))
    return _dates(values, stated) if dated else values


def _unsigned(values: np.ndarray) -> np.ndarray:
    return values.astype(values.dtype.str.replace("i", "u"))


def _dates(values: np.ndarray, stated: dict[str, Any]) -> np.ndarray:
    """Times in a model's own calendar stay the numbers that they are."""
    import xarray as xr

    told = {name: stated[name] for name in ("units", "calendar") if name in stated}
    try:
        dates = xr.decode_cf(xr.Dataset({"t": ("row", values.ravel(), told)}))["t"].values
    except (ValueError, ImportError):
        return values
    return values if dates.dtype == object else dates.reshape(values.shape)
