"""Everything about a fit that fits in summary.json."""

import math
from typing import Any

import numpy as np

from jaxdrift._fit.analysis import Analysis
from jaxdrift._results.draws import Draws
from jaxdrift._results.estimates import LEVEL, estimate
from jaxdrift._results.saved.storage import FORMAT, versions


def summarise(analysis: Analysis) -> dict[str, Any]:
    """An answer that the fit's geometry lacks is None, or empty."""
    draws, answers, cycle = analysis.draws, analysis.answers, analysis.evidence.cycle
    direct, route = analysis.direct_relaxation()
    markov = analysis.evidence.markov
    found = {
        "format_version": FORMAT,
        "method": draws.settings.get("method"),
        "observations": len(draws.observations.values),
        "warnings": [notice._asdict() for notice in draws.warnings],
        "credible_level": LEVEL,
        **{
            name: estimate(draws.samples[name].ravel(), LEVEL) if name in draws.samples else None
            for name in ("noise", "level", "s2", "beta")
        },
        **answers.summary(),
        "probability_linear": answers.probability_linear,
        "one_step": answers.one_step
        and {key: answers.one_step[key] for key in ("misfit", "tests")},
        "trust": analysis.graded.trust,
        "wells": answers.wells(LEVEL),
        "timescales": analysis.timescales(LEVEL),
        "passage_times": analysis.passage_times(LEVEL),
        "relaxation": direct and direct.estimate(LEVEL),
        "relaxation_from": route,
        "cycle": cycle.described(LEVEL) if cycle and not cycle.rotation else None,
        "markov_model": markov and markov.described(LEVEL, draws.row_step),
        "states": analysis.states(LEVEL),
        **analysis.convergence.as_dict(),
        "windows": answers.windows,
        "bias": answers.bias,
        "reweighting": draws.settings.get("reweighting"),
        "arrival": analysis.arrival(),
        "lag": {
            "rows": draws.lag.rows,
            "time": draws.units.step,
            "reason": draws.lag.reason,
            "scan": draws.lag.scan,
        },
        "widening": draws.widening,
        "checks": {key: analysis.checks[key] for key in ("passed", "verdict", "advice", "tests")},
        "data": _data(draws) | {"range": answers.limits},
        "settings": {
            "basis": repr(draws.basis),
            "prior": repr(draws.prior),
            "equilibrium": draws.equilibrium,
            **{name: one for name, one in draws.settings.items() if name != "reweighting"},
        },
        "versions": versions(),
    }
    return as_json(found)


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
    """What differs by coordinate is a list, if there are several."""
    data = draws.observations
    each = [
        {"name": a.label, "unit": "" if a.log else a.unit, "period": a.period, "wrapped": a.wrapped}
        for a in data.axes
    ]
    shared = "time_unit", "log", "biased", "notes", "temperature", "energy_unit"
    return {
        **({key: [one[key] for one in each] for key in each[0]} if data.further else each[0]),
        **{key: getattr(data, key) for key in shared},
        "step": draws.row_step,
        "duration": data.steps.sum(),
        "paths": np.count_nonzero(data.steps == 0),
    }
