"""Everything about a fit that fits in summary.json."""

import math
import platform
from importlib import metadata
from typing import Any

import numpy as np

from jaxdrift._results.answers import Answers, estimate
from jaxdrift._results.domain import is_periodic, span, window
from jaxdrift._results.draws import Draws

SUMMARY_FORMAT = 3
LEVEL = 0.9


def summarise(
    draws: Draws, answers: Answers, checks: dict[str, Any], judged: dict[str, Any]
) -> dict[str, Any]:
    """`judged` holds the entries that the checks work out."""
    samples = {**draws.samples, "sigma": overall_sigma(draws)}
    sigma_level = samples.get("sigma_level")
    found = {
        "format_version": SUMMARY_FORMAT,
        "method": draws.settings.get("method"),
        "observations": len(draws.observations.values),
        "warnings": [notice._asdict() for notice in draws.warnings],
        "credible_level": LEVEL,
        **{
            name: estimate(samples[name], LEVEL) if name in samples else None
            for name in ("sigma", "noise", "level", "s2", "beta")
        },
        "diffusion_coefficient": estimate(samples["sigma"] ** 2 / 2, LEVEL),
        "probability_sigma_constant": None if sigma_level is None else np.mean(sigma_level == 1),
        **judged,
        "lag": {
            "rows": draws.lag.rows,
            "time": draws.units.step,
            "reason": draws.lag.reason,
            "scan": draws.lag.scan,
        },
        "widening": draws.widening,
        "wells": answers.wells(LEVEL),
        "rotation": answers.rotation(LEVEL),
        "unvisited": answers.unvisited(),
        "checks": {key: checks[key] for key in ("passed", "verdict", "advice", "tests")},
        "data": _data(draws),
        "settings": {
            "basis": repr(draws.basis),
            "prior": repr(draws.prior),
            "equilibrium": draws.equilibrium,
            **draws.settings,
        },
        "versions": versions(),
    }
    return as_json(found)


def overall_sigma(draws: Draws) -> np.ndarray:
    """The geometric mean of sigma(x). On the line, only the data's range counts."""
    sigma = draws.sigma
    if draws.gamma is None or is_periodic(draws):
        return sigma
    low, high = span(draws)
    fields = draws.fields(low + (high - low) * (np.arange(32) + 0.5) / 32)
    return sigma * np.exp(fields.log_sigma.mean(axis=-1))


def label(draws: Draws) -> str:
    """The name of the quantity that the answers are about."""
    data = draws.observations
    return f"log {data.name}" if data.log else data.name


def versions() -> dict[str, str]:
    found = {name: metadata.version(name) for name in ("jaxdrift", "jax", "numpy")}
    return {**found, "python": platform.python_version()}


def as_json(value: Any) -> Any:
    """The same value in plain Python types, with None for a number that is not finite."""
    if isinstance(value, dict):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    if hasattr(value, "tolist"):
        return as_json(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _data(draws: Draws) -> dict[str, Any]:
    data = draws.observations
    return {
        "name": label(draws),
        "unit": "" if data.log else data.unit,
        "time_unit": data.time_unit,
        "log": data.log,
        "period": data.period,
        "wrapped": data.wrapped,
        "range": window(draws),
        "step": draws.row_step,
        "duration": data.steps.sum(),
        "paths": np.count_nonzero(data.steps == 0),
        "notes": data.notes,
        "temperature": data.temperature,
        "energy_unit": data.energy_unit,
    }
