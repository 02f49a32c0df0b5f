"""A summary in words and tables, for the terminal, the report and the notebook."""

from typing import Any, NamedTuple

from jaxdrift._checks.grades.doubts import RATE_LIMITS, reach
from jaxdrift._data.energy import kT
from jaxdrift._data.series import counted
from jaxdrift._report.words import Names, interval, number, shortened, titled
from jaxdrift._results.widening import MEANINGS

Summary = dict[str, Any]


class Table(NamedTuple):
    headings: list[str]
    rows: list[list[str]]


ANSWERS = {
    "free_energy": "Free energy and populations",
    "diffusion": "Diffusion",
    "rates": "Rates",
    "drift": "Drift",
}

ROUTES = {"states": "states", "markov_model": "Markov model", "autocorrelation": "autocorrelation"}


def is_usable(summary: Summary, answer: str) -> bool:
    return summary["trust"][answer]["grade"] != "unusable"


def usable(entries: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return [entry for entry in entries if entry["grade"] != "unusable"]


def direct_time(summary: Summary) -> dict[str, Any] | None:
    """The slowest time that the data show, if it is the system's own and at least rough."""
    found, biased = summary["relaxation"], any(w["code"] == "biased" for w in summary["warnings"])
    return found if found and not biased and reach(found) <= RATE_LIMITS[1] else None


def rests_on_states(summary: Summary) -> bool:
    """Whether states give rates where the fitted diffusion gives none."""
    merged = len(summary["states"]) > len(summary["wells"])
    return bool(usable(summary["states"])) and (merged or not usable(summary["passage_times"]))


def is_clean(summary: Summary) -> bool:
    good = all(found["grade"] == "good" for found in summary["trust"].values())
    return good and not summary["warnings"] and summary["checks"]["passed"]


def headline(summary: Summary) -> str:
    if is_clean(summary):
        return "No reason to doubt this fit was found."
    count, grades = len(summary["warnings"]), {n: v["grade"] for n, v in summary["trust"].items()}
    said = "Free energy {free_energy}, diffusion {diffusion}, rates {rates}, drift {drift}.".format(
        **grades
    )
    for slowest in usable(summary["timescales"][:1]):
        if slowest["grade"] != grades["rates"]:
            said += f" The slowest time is {slowest['grade']}."
    if (arrival := summary["arrival"]) and arrival["grade"] != grades["rates"]:
        said += f" The time to arrive is {arrival['grade']}."
    if rests_on_states(summary):
        said += f" Lifetimes are counted in {len(summary['states'])} states."
    if count:
        return f"{said} Read the {'warning' if count == 1 else f'{count} warnings'} too."
    return said


def grades(summary: Summary) -> list[list[str]]:
    return [[title, *summary["trust"][name].values()] for name, title in ANSWERS.items()]


def lag(summary: Summary, names: Names) -> str:
    found = summary["lag"]
    rows = counted(found["rows"], "row")
    return (
        f"{rows}, a time of {found['time']:.4g} {names.time_unit}".rstrip() + f". {found['reason']}"
    )


def widening(summary: Summary) -> list[str]:
    sizes = summary["widening"].items()
    return [MEANINGS[name].format(size) for name, size in sizes if round(size, 2)]


def energy_units(summary: Summary) -> dict[str, float]:
    """The units that energies are shown in, each with the size of kT in it."""
    unit, temperature = summary["data"]["energy_unit"], summary["data"]["temperature"]
    return {"kT": 1.0} | ({unit: kT(temperature, unit)} if unit and temperature else {})


def method(summary: Summary) -> str:
    reason = summary["settings"].get("reason") or ""
    return f"{summary['method']}. {reason[:1].upper()}{reason[1:]}".strip()


def key_figures(summary: Summary, names: Names) -> list[tuple[str, str]]:
    """The few numbers that describe a fit, each with its name."""
    of_diffusion = _tensor_figures if is_surface(summary) else _sigma_figures
    rows = of_diffusion(summary, names) if is_usable(summary, "diffusion") else []
    if summary["noise"]:
        rows.append((titled("measurement noise", names.unit), interval(summary["noise"])))
    if (
        summary["probability_linear"] is not None
        and is_usable(summary, "drift")
        and is_unbiased(summary)
    ):
        rows.append(
            ("probability that the drift is linear", probability(summary["probability_linear"]))
        )
    rows.append(("wells", str(len(summary["wells"]))))
    rows += _bias_figures(summary, names)
    title = titled("slowest relaxation time", names.time_unit)
    for slowest in usable(summary["timescales"][:1]):
        rows.append((title, f"{interval(slowest)}, from the fitted diffusion"))
    for place, time in enumerate(summary["timescales"][1:] if is_surface(summary) else [], 2):
        if usable([time]):
            later = titled(f"relaxation time {place}", names.time_unit)
            rows.append((later, f"{interval(time)}, {time['grade']}"))
    if direct := direct_time(summary):
        rows.append((title, f"{interval(direct)}, from the {ROUTES[summary['relaxation_from']]}"))
    if cycle := summary["cycle"]:
        period = interval({"median": cycle["period"], **cycle})
        rows.append((titled("period of the oscillation", names.time_unit), period))
    if (through := summary.get("permeability")) and is_usable(summary, "rates"):
        title = f"permeability from {through['from']:.3g} to {through['to']:.3g}"
        rows.append((titled(title, names.drift_unit), interval(through["value"])))
    rows.append(("least effective sample size", _whole(min(summary["ess"], summary["ess_tail"]))))
    return [*rows, ("largest R-hat", number(summary["rhat"], 4))]


def basin_names(review: dict[str, Any]) -> str:
    high, low = (
        f"{'wells' if own[1:] else 'well'} {', '.join(str(k + 1) for k in own)}"
        for own in review["basins"][::-1]
    )
    return f"{high} above {low}"


def _bias_figures(summary: Summary, names: Names) -> list[tuple[str, str]]:
    review, arrival, rows = summary["bias"], summary["arrival"], []
    if review and review["basins"]:
        for unit, size in (
            energy_units(summary).items() if is_usable(summary, "free_energy") else ()
        ):
            rows.append(
                (
                    f"F of whole basins: {basin_names(review)} ({unit})",
                    interval(review["difference"], size),
                )
            )
        rows.append(("round trips between those", f"{review['round_trips']:,}"))
    if weights := summary["reweighting"]:
        rows.append(("rows left out of the weights, at the start", f"{weights['left_out']:.0%}"))
        rows.append(("rows of equal weight that they are worth", _whole(weights["effective_rows"])))
        if weights["difference"] is not None:
            apart = (
                f"{weights['difference']:.2g}, where they are uncertain by {weights['error']:.2g}"
            )
            rows.append(("F is from the motion; the weights' F differs by (kT)", apart))
    if arrival and usable([arrival]):
        title = titled(
            f"mean time from {arrival['from']:.3g} to {arrival['to']:.3g}", names.time_unit
        )
        rows.append(
            (title, f"{interval(arrival['time'])}, {arrival['grade']}, from the fitted diffusion")
        )
        if arrival["rescaled"]:
            rows.append((title, f"{number(arrival['rescaled'], 2)}, from rescaled times"))
    return rows


def is_unbiased(summary: Summary) -> bool:
    return not summary["data"]["biased"]


def is_surface(summary: Summary) -> bool:
    return "coordinates" in summary


def rotates(summary: Summary) -> bool:
    return is_usable(summary, "diffusion") and summary["entropy_production"]["lower"] > 0


def _tensor_figures(summary: Summary, names: Names) -> list[tuple[str, str]]:
    rows, (x, y), settings = [], map(shortened, summary["data"]["name"]), summary["settings"]
    for title, i, j in (
        (f"D along {x}", 0, 0),
        (f"D along {y}", 1, 1),
        ("D off the diagonal", 0, 1),
    ):
        rows.append((titled(title, names.coefficient_unit), interval(tensor_entry(summary, i, j))))
    if settings["rotation_fitted"]:
        rows.append(("probability of any rotation", probability(summary["probability_rotating"])))
    elif not settings["equilibrium"]:
        rows.append(("rotation", "none is plain, so none was fitted"))
    if summary["entropy_production"]["upper"] > 0:
        unit = f"k per {names.time_unit or 'unit of time'}"
        rows.append((titled("entropy production", unit), interval(summary["entropy_production"])))
    return rows


def tensor_entry(summary: Summary, i: int, j: int) -> dict[str, Any]:
    return {end: values[i][j] for end, values in summary["diffusion_tensor"].items()}


def _sigma_figures(summary: Summary, names: Names) -> list[tuple[str, str]]:
    constant, rotation = summary["probability_sigma_constant"], summary["rotation"]
    if constant is None:
        rows = [
            (titled("sigma", names.sigma_unit), interval(summary["sigma"])),
            (titled("D = sigma²/2", names.coefficient_unit), interval(summary["mean_diffusion"])),
        ]
    else:
        where = "where the time is spent" if is_unbiased(summary) else "the rows"
        ends = " to ".join(map(number, summary["diffusion_range"]))
        rows = [
            (
                titled(f"D, mean over {where}", names.coefficient_unit),
                interval(summary["mean_diffusion"]),
            ),
            (titled("D, range there", names.coefficient_unit), ends),
            ("probability that sigma is constant", probability(constant)),
        ]
    if rotation and rotation["visited"] and not summary["settings"].get("equilibrium"):
        rows.append((titled("net rotation", names.drift_unit), interval(rotation["velocity"])))
    return rows


def one_well(summary: Summary) -> str:
    """What a single well may hide, or "" if there are several."""
    if len(summary["wells"]) != 1:
        return ""
    if not is_unbiased(summary):
        return "Biased runs cannot show whether this well hides long-lived states."
    if summary["states"]:
        return f"This well hides {len(summary['states'])} long-lived states."
    return (
        "Averaging the series separates no states within this well. Any that are visited just "
        "once, or that still overlap, stay hidden."
    )


def probability(share: float) -> str:
    """Draws cannot show that a probability is exactly 0 or 1."""
    return "below 1%" if share < 0.01 else "above 99%" if share > 0.99 else f"{share:.0%}"


def place(position: dict[str, Any]) -> str:
    """An estimate of a number with its interval, or of a point without."""
    if isinstance(position["median"], list):
        return ", ".join(map(number, position["median"]))
    return interval(position)


def wells(summary: Summary, names: Names) -> Table:
    """Like the next tables, it holds only what is usable."""
    units = energy_units(summary)
    rows = [
        [
            str(k),
            place(well["position"]),
            *(interval(well["free_energy"], size) for size in units.values()),
            interval(well["population"], 100),
        ]
        for k, well in enumerate(summary["wells"], 1)
        if is_usable(summary, "free_energy")
    ]
    return Table(
        ["Well", names.position, *(f"Free energy ({unit})" for unit in units), "Population (%)"],
        rows,
    )


def barriers(summary: Summary, names: Names) -> Table:
    units = energy_units(summary)
    rows = [
        [
            f"{k} → {barrier['to'] + 1}, {side}",
            interval(barrier["position"]) if barrier["visited"] else "where there are no data",
            *(
                interval(barrier["height"], size) if barrier["visited"] else "not determined"
                for size in units.values()
            ),
        ]
        for k, well in enumerate(summary["wells"], 1)
        for side in ("left", "right")
        if (barrier := well.get(side)) and is_usable(summary, "free_energy")
    ]
    return Table(["Barrier", names.position, *(f"Height ({unit})" for unit in units)], rows)


def passages(summary: Summary, names: Names) -> Table:
    rows = [
        [
            f"{passage['from'] + 1} → {passage['to'] + 1}",
            interval(passage["time"]),
            interval(_reciprocal(passage["time"])),
            *_counts(passage),
            passage["grade"],
        ]
        for passage in usable(summary["passage_times"])
    ]
    time = titled("Mean first-passage time", names.time_unit)
    rate = titled("Rate", names.time_unit and f"per {names.time_unit}")
    expected = any(passage["expected"] for passage in summary["passage_times"])
    counts = ["Seen in the data", "Model expects"] if expected else []
    return Table(["Passage", time, rate, *counts, "Grade"], rows)


def states(summary: Summary, names: Names) -> Table:
    rows = [
        [
            state_name(k),
            place(state["position"]),
            interval(state["population"], 100),
            interval(state["lifetime"]),
            f"{state['visits']:,}",
            state["grade"],
        ]
        for k, state in enumerate(summary["states"])
        if state["grade"] != "unusable"
    ]
    lifetime = titled("Lifetime", names.time_unit)
    return Table(["State", names.position, "Population (%)", lifetime, "Visits", "Grade"], rows)


def state_name(number: int) -> str:
    """Letters, since wells have numbers."""
    return chr(ord("A") + number % 26) * (number // 26 + 1)


def _counts(passage: dict[str, Any]) -> list[str]:
    if passage["expected"] is None:
        return []
    expected = (passage["expected"][end] for end in ("median", "lower", "upper"))
    return [f"{passage['observed']:,}", "{:,.0f} ({:,.0f} to {:,.0f})".format(*expected)]


def windows(summary: Summary, names: Names) -> Table:
    rows = [
        [
            window["name"],
            number(window["mean"], 4),
            number(window["spread"]),
            _whole(window["ess"]),
            interval(window["diffusion"]) if window["diffusion"] else "not resolved",
            "" if window["overlap"] is None else f"{window['overlap']:.0%}",
            ", ".join(fault for fault in ("disagrees", "drifting") if window[fault]) or "passed",
        ]
        for window in summary["windows"]["each"]
    ]
    mean = titled("Mean", names.unit)
    own = titled("D", names.coefficient_unit)
    return Table(
        ["Window", mean, "Spread", "Effective values", own, "Overlap with next", "Checks"], rows
    )


def convergence(summary: Summary) -> Table:
    rows = [
        [name, _whole(found["ess"]), _whole(found["ess_tail"]), number(found["rhat"], 4)]
        for name, found in summary["convergence"].items()
    ]
    return Table(["Quantity", "Effective sample size", "In the tails", "R-hat"], rows)


def _reciprocal(time: dict[str, Any]) -> dict[str, float | None]:
    swapped = {"median": time["median"], "lower": time["upper"], "upper": time["lower"]}
    return {key: 1 / value if value else None for key, value in swapped.items()}


def _whole(value: float | None) -> str:
    return "unknown" if value is None else f"{value:,.0f}"
