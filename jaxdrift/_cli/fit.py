"""`jaxdrift fit`: files to a posterior to results."""

from collections.abc import Callable
from typing import Any

import jaxdrift as jd
from jaxdrift._api.fit import fitted, observed
from jaxdrift._cli import results
from jaxdrift._cli.destination import Destination
from jaxdrift._cli.flags import FIT, PRIOR, READ, WINDOWS, Flags, among
from jaxdrift._cli.terminal import Terminal, as_flags
from jaxdrift._data.coordinates import is_pair
from jaxdrift._data.series import Series
from jaxdrift._model.bases import Line
from jaxdrift._notices import InputError
from jaxdrift._problem.options import BY_POSITIONS, DEFAULT_BETA, DEFAULT_TAILS
from jaxdrift._readers.windows import read_windows
from jaxdrift._report import findings
from jaxdrift._report.view import view_of
from jaxdrift._report.words import Names

MOST_ROWS = 12
"""Of a table in the terminal: all the passages between four wells."""


def run(flags: Flags, terminal: Terminal, command: str) -> None:
    column, *others = flags.get("column", [None])
    if others:
        raise InputError("A fit takes one --column. To fit several apart, use `jaxdrift batch`.")
    options = fit_options(flags)
    joint = {"joint": flags["joint"][-1]} if "joint" in flags else {}
    names, earlier = (
        results.files("surface" if joint else "drift"),
        results.earlier_files(flags["out"]),
    )
    destination = Destination(flags["out"], names, flags["overwrite"], earlier)
    inputs = [
        *flags["files"],
        *flags.get("hills", ()),
        *among(flags, ("windows", "forces")).values(),
    ]
    destination.check(inputs)
    with terminal.stage("Reading"):
        if "windows" in flags:
            series = read_windows(flags["windows"], column=column, **among(flags, WINDOWS), **joint)
        else:
            series = jd.read(flags["files"], column, **among(flags, READ), **joint)
    if series.energy_unit:
        destination.names = (*results.OF_ENERGIES, *names)
        destination.check(inputs)
    terminal.say("Data")
    terminal.notes(series.notes)
    fit_and_write(series, options, destination, terminal, command)


def fit_options(flags: Flags) -> dict[str, Any]:
    """The arguments of `fit` that the flags give."""
    options = among(flags, FIT) | {"progress": not flags["quiet"]}
    if among(flags, PRIOR):
        family = jd.Schauder if flags.get("basis") == "schauder" else jd.Fourier
        beta = flags.get("beta", DEFAULT_BETA)
        # Naming a basis selects the paper's prior, which raising a cap should not do.
        if beta == DEFAULT_BETA and "basis" not in flags:
            family = Line
        elif beta == DEFAULT_BETA:
            options["prior"] = jd.Prior(tails=DEFAULT_TAILS)
        options["basis"] = family(beta, **among(flags, ("max_level",)))
    return options


def fit_and_write(
    series: Series,
    options: dict[str, Any],
    destination: Destination,
    terminal: Terminal,
    command: str,
    truth: Callable[[Any], Any] | None = None,
) -> Any:
    with terminal.stage("Reading"):
        data = observed(series, options, is_pair(series))
    # Say how the series will be taken while there is still time to press Ctrl-C.
    terminal.notes(note for note in data.notes if note not in series.notes)
    results.preload()
    view = view_of(fitted(data, options)._analysis)
    with terminal.stage("Grading"):
        summary = view.summary
    terminal.notes(note for note in summary["data"]["notes"] if note not in data.notes)
    _conclude(summary, view.names, terminal)
    with terminal.stage("Writing the report"), destination.staging() as stage:
        results.write_numbers(view, stage)
        results.write_pictures(view, stage, command, truth)
        destination.names = [name for name in destination.names if (stage / name).exists()]
    terminal.say()
    terminal.say(f"Wrote {', '.join(destination.names)} in {destination.path}")
    terminal.say(f"Open {destination.path / 'report.html'} in a browser.")
    return view


def _conclude(summary: dict[str, Any], names: Names, terminal: Terminal) -> None:
    terminal.say()
    terminal.say(f"Verdict: {findings.headline(summary)}")
    terminal.table(findings.grades(summary))
    terminal.say()
    terminal.say(f"Results (median and {summary['credible_level']:.0%} credible interval)")
    terminal.table(findings.key_figures(summary, names))
    _show(terminal, "Wells of the free energy", findings.wells(summary, names))
    terminal.notes(filter(None, [findings.one_well(summary)]))
    _show(terminal, "Passages, from the fitted diffusion", findings.passages(summary, names))
    if findings.rests_on_states(summary):
        _show(terminal, "States, counted in the averaged series", findings.states(summary, names))
    if summary["windows"]:
        terminal.say()
        terminal.say(f"One more window would help most at {summary['windows']['next']:.4g}.")
    terminal.say()
    terminal.say(as_flags(f"Method: {findings.method(summary)}"))
    if summary["method"] not in BY_POSITIONS:
        terminal.say(as_flags(f"Lag: {findings.lag(summary, names)}"))
    if summary["warnings"]:
        terminal.say()
    for notice in summary["warnings"]:
        terminal.warn(**notice)


def _show(terminal: Terminal, title: str, table: findings.Table) -> None:
    if table.rows:
        terminal.say()
        terminal.say(title)
        terminal.table([table.headings, *table.rows[:MOST_ROWS]])
    if len(table.rows) > MOST_ROWS:
        terminal.notes([f"The report has all {len(table.rows)} rows."])
