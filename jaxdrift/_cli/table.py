"""The batch's table of results: one row for each series."""

import csv
import io
from typing import Any

from jaxdrift._checks.grades.doubts import GRADES
from jaxdrift._cli.terminal import as_flags
from jaxdrift._evidence.evidence import Evidence
from jaxdrift._report.findings import direct_time, is_usable, rotates, tensor_entry, usable
from jaxdrift._report.words import printable

ESTIMATES = ("sigma", "noise", "barrier", "passage_time", "rotation")
TENSOR = {"diffusion_xx": (0, 0), "diffusion_yy": (1, 1), "diffusion_xy": (0, 1)}
GRADED_BY = {
    "barrier": "free_energy",
    **dict.fromkeys(("sigma", "noise", "rotation", *TENSOR), "diffusion"),
}
"""The other estimates have grades of their own."""

ENDS = {"": "median", "_lower": "lower", "_upper": "upper"}
FIRST_GRADED = ("free_energy", "diffusion", "rates")
"""Later columns go at the end, so that none moves."""
COLUMNS = (
    *("file", "column", "status", "warnings", "method", "observations", "unit", "time_unit"),
    *("period", "wells", *(name + end for name in ESTIMATES for end in ENDS)),
    *("probability_sigma_constant", "ess", "rhat", "folder", "advice", "error", "id"),
    *(f"{answer}_{part}" for part in ("grade", "reason") for answer in FIRST_GRADED),
    *("lag", "lag_time", *("timescale" + end for end in ENDS)),
    *("timescale_grade", "passage_time_grade", "states", "lifetime_grade"),
    *(name + end for name in ("lifetime", "relaxation") for end in ENDS),
    *("state_positions", "state_populations", "state_lifetimes", "relaxation_from"),
    *("drift_grade", "drift_reason", "probability_linear"),
)
SLOWEST = ("slowest_time", "slowest_time_grade", "slowest_time_from")
OF_SURFACES = tuple(name + end for name in (*TENSOR, "entropy_production") for end in ENDS)


def cells(summary: dict[str, Any]) -> dict[str, Any]:
    """A fit's row. What the data do not determine is left empty, as is what is unusable."""
    sides = (well.get(side) for well in summary["wells"] for side in ("left", "right"))
    rotation, warnings = summary.get("rotation"), summary["warnings"]
    slowest, states = usable(summary["timescales"][:1]), usable(summary["states"])
    passages = [p["time"] | {"grade": p["grade"]} for p in usable(summary["passage_times"])]
    estimates = {
        "sigma": summary.get("sigma"),
        "noise": summary["noise"],
        "barrier": _largest([side["height"] for side in sides if side and side["visited"]]),
        "passage_time": _largest(passages),
        "timescale": _largest(slowest),
        "lifetime": _largest([state["lifetime"] | {"grade": state["grade"]} for state in states]),
        "relaxation": direct_time(summary),
        "rotation": rotation["velocity"] if rotation and rotation["visited"] else None,
    }
    if summary.get("diffusion_tensor"):
        estimates |= {name: tensor_entry(summary, *place) for name, place in TENSOR.items()}
        estimates["entropy_production"] = (
            summary["entropy_production"] if rotates(summary) else None
        )
    copied = ("method", "observations", "ess", "rhat")
    copied += "probability_sigma_constant", "probability_linear"
    return {
        "status": "warning" if warnings else "ok",
        "warnings": " ".join(dict.fromkeys(warning["code"] for warning in warnings)),
        "advice": " ".join(as_flags(warning["message"]) for warning in warnings),
        **{
            f"{name}_{part}": text
            for name, found in summary["trust"].items()
            for part, text in found.items()
        },
        "lag": summary["lag"]["rows"],
        "lag_time": summary["lag"]["time"],
        "wells": len(summary["wells"]),
        "states": len(summary["states"]),
        **{
            f"state_{name}s": " | ".join(_spelled(state[name]["median"]) for state in states)
            or None
            for name in ("position", "population", "lifetime")
        },
        **{
            f"{n}_grade": found["grade"]
            for n, found in estimates.items()
            if "grade" in (found or ())
        },
        "relaxation_from": estimates["relaxation"] and summary["relaxation_from"],
        **{name: summary.get(name) for name in copied},
        **{name: summary["data"][name] for name in ("unit", "time_unit", "period")},
        **{
            n + end: found[key]
            for n, found in estimates.items()
            if found and (n not in GRADED_BY or is_usable(summary, GRADED_BY[n]))
            for end, key in ENDS.items()
        },
    }


def slowest_time(summary: dict[str, Any], evidence: Evidence) -> dict[str, Any]:
    """The cells of the best graded time. Among equals, the fitted diffusion comes first.

    A rough one gives way to a lower bound that lies above its interval.
    """
    biased = any(warning["code"] == "biased" for warning in summary["warnings"])
    least = 0.0 if biased else evidence.least_relaxation
    times = [one | {"route": "diffusion"} for one in summary["timescales"][:1]]
    if direct := direct_time(summary):
        route, grades = summary["relaxation_from"], [one["grade"] for one in summary["states"]]
        grade = max(grades, key=GRADES.index) if route == "states" else "rough"
        times.append(direct | {"route": route, "grade": grade})
    times = [one for one in usable(times) if one["grade"] == "good" or one["upper"] >= least]
    times.append({"median": least, "grade": "unusable", "route": "lower bound"})
    best = min(times, key=lambda one: GRADES.index(one["grade"]))
    return dict(zip(SLOWEST, (best["median"], best["grade"], best["route"]), strict=True))


def columns(joint: bool) -> tuple[str, ...]:
    return COLUMNS + OF_SURFACES * joint + SLOWEST


def line(row: dict[str, Any], joint: bool) -> str:
    """Quoting all text keeps it in one cell for a spreadsheet that also splits at semicolons."""
    writer = csv.writer(text := io.StringIO(), quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow([_inert(row.get(name)) for name in columns(joint)])
    return text.getvalue()


def _inert(value: Any) -> Any:
    """A leading apostrophe stops a spreadsheet from running text as a formula."""
    if isinstance(value, list):
        value = (
            " | ".join("none" if one is None else str(one) for one in value) if any(value) else None
        )
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _spelled(number_or_point: Any) -> str:
    parts = number_or_point if isinstance(number_or_point, list) else [number_or_point]
    return ", ".join(f"{one:.6g}" for one in parts)


def _largest(estimates: list[dict[str, Any]]) -> dict[str, Any] | None:
    return max(estimates, key=lambda estimate: estimate["median"] or 0, default=None)
