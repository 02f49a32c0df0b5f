"""Each earlier format to the next, in place. These are frozen: they hold the constants of their own
releases, and must use none of today's."""

from typing import Any

import numpy as np

Record = dict[str, Any]
Arrays = dict[str, dict[str, Any]]


def _from_format_1(record: Record, arrays: Arrays) -> None:
    """It knew no lag, grades or biases."""
    record["observations"].update(biases=None, path_names=[])
    record.update(biases=[], lag={}, trust=None)


def _from_format_2(record: Record, arrays: Arrays) -> None:
    """Its lag held the allowances, and the drift's was already in the coefficients."""
    lag = record["lag"]
    found = {"time": lag.pop("timescale_error", 0), "sigma": lag.pop("sigma_error", 0)}
    if (factor := lag.pop("widening", 1)) > 1:
        found["saved_drift"] = factor
    widening = {name: size for name, size in found.items() if size}
    record.update(widening=widening, verdict=None, slow=[], least_wells=0)


def _from_format_3(record: Record, arrays: Arrays) -> None:
    """It held only part of the chart, and had a layout of its own for two coordinates."""
    record.update(walk=None, drift_unit=0.0)
    if "axes" in record:
        _surface_of_format_3(record, arrays)
        return
    record["units"].update(share=1.0 if record["observations"]["period"] else 0.6, cells=1000)
    verdict = record["verdict"]
    record.update(flow_basis=None, checks=verdict and verdict | {"steps": 0})


def _surface_of_format_3(record: Record, arrays: Arrays) -> None:
    """It held neither chart nor basis. Its flow was named gamma, and its D was per row."""
    first, second = (axis["observations"] for axis in record["axes"])
    series, blocks = arrays["observed_data"], arrays["unconstrained_posterior"]
    values, steps = np.stack([series["values"], series["second"]]), series["steps"]
    low, high = values.min(axis=1), values.max(axis=1)
    period = np.array([first["period"] or 0, second["period"] or 0])
    length = np.where(period, period, (high - low) / 0.7)
    origin = np.where(period, -length / 2 * (low < -0.01 * length), (low + high - length) / 2)
    rows, settings = record["lag"]["rows"], record["settings"]
    step = rows * float(np.quantile(steps[steps > 0], 0.5, method="lower"))
    share = np.where(period, 1, 0.7)
    blocks.update(flow=blocks.pop("gamma"), tensor=blocks["tensor"] * rows)
    for name in ("notes", "warnings"):
        first[name] += [one for one in second[name] if one not in first[name]]
    tails = "normal" if settings.get("pooled") else "horseshoe"
    record.update(
        observations=first | {"further": [second]},
        biases=record["axes"][0]["biases"],
        units={"origin": origin, "length": length, "step": step, "share": share, "cells": 40},
        basis={"kind": "Product", "radii": [k / 2 for k in range(21)], "beta": "fit"},
        flow_basis={"kind": "Product", "radii": [0, 1, 2, 3], "beta": 1.5, "empty": True},
        prior={"kind": "Prior", "a": 2.5, "b": 2.5, "c": 0.02, "tails": tails},
        equilibrium=settings["equilibrium"],
        samples=list(arrays["posterior"]),
        slow=[],
        least_wells=1,
        solved_on_cells=True,
    )


MIGRATIONS = (_from_format_1, _from_format_2, _from_format_3)
