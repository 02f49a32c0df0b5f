"""The summary of a fit in two coordinates, in words and tables."""

from jaxdrift._report import findings
from jaxdrift._report.findings import Summary, is_usable, usable
from jaxdrift._report.words import Names, interval, number, shortened, titled


def names_of(summary: Summary) -> Names:
    """Of the two together. They have a unit only if they share it."""
    data = summary["data"]
    unit = data["unit"][0] * (data["unit"][0] == data["unit"][1])
    return Names(
        ", ".join(map(shortened, data["name"])), shortened(unit), shortened(data["time_unit"])
    )


def rotates(summary: Summary) -> bool:
    return is_usable(summary, "diffusion") and summary["entropy_production"]["lower"] > 0


def key_figures(summary: Summary, names: Names) -> list[tuple[str, str]]:
    rows, (x, y) = [], map(shortened, summary["data"]["name"])
    if is_usable(summary, "diffusion"):
        for title, (i, j) in {
            f"D along {x}": (0, 0),
            f"D along {y}": (1, 1),
            "D off the diagonal": (0, 1),
        }.items():
            entry = {end: values[i][j] for end, values in summary["diffusion_tensor"].items()}
            rows.append((titled(title, names.coefficient_unit), interval(entry)))
        if not (summary["settings"]["equilibrium"] or summary["settings"]["rotation_fitted"]):
            rows.append(("rotation", "none fitted: the path looks the same run backwards"))
        elif not summary["settings"]["equilibrium"]:
            rows.append(
                (
                    "probability of any rotation",
                    findings.probability(summary["probability_rotating"]),
                )
            )
    if rotates(summary):
        unit = f"k per {names.time_unit or 'unit of time'}"
        rows.append((titled("entropy production", unit), interval(summary["entropy_production"])))
    rows.append(("wells", str(len(summary["wells"]))))
    for place, time in enumerate(summary["timescales"], 1):
        if usable([time]):
            title = titled(f"relaxation time {place}", names.time_unit)
            rows.append((title, f"{interval(time)}, {time['grade']}"))
    rows.append(("least effective sample size", f"{min(summary['ess'], summary['ess_tail']):,.0f}"))
    return [*rows, ("largest R-hat", number(summary["rhat"], 4))]
