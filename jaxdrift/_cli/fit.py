"""`jaxdrift fit`: files to a posterior to results."""

from collections.abc import Callable
from typing import Any

import jaxdrift as jd
from jaxdrift._cli import results
from jaxdrift._cli.destination import Destination
from jaxdrift._cli.flags import FIT, OBSERVE, PRIOR, READ, WINDOWS, Flags, among
from jaxdrift._cli.terminal import Terminal, as_flags
from jaxdrift._data.joint import observe_joint
from jaxdrift._data.observe import observe
from jaxdrift._data.series import Series
from jaxdrift._notices import InputError
from jaxdrift._problem.options import DEFAULT_BETA, DEFAULT_TAILS
from jaxdrift._readers.windows import read_windows
from jaxdrift._report import findings
from jaxdrift._report.joint import findings as joint_findings
from jaxdrift._report.joint.view import JointView
from jaxdrift._report.view import View
from jaxdrift._report.words import Names

MOST_ROWS = 12
"""Of a table in the terminal: all the passages between four wells."""


def run(flags: Flags, terminal: Terminal, command: str) -> None:
    column, *others = flags.get("column", [None])
    if others:
        raise InputError("A fit takes one --column. To fit several apart, use `jaxdrift batch`.")
    options = fit_options(flags)
    joint = among(flags, ["joint"])
    destination = Destination(
        flags["out"], results.JOINT_FILES if joint else results.FILES, flags["overwrite"]
    )
    destination.check(
        [*flags["files"], *flags.get("hills", ()), *among(flags, ("windows", "forces")).values()]
    )
    if "windows" in flags:
        series = read_windows(flags["windows"], column=column, **among(flags, WINDOWS), **joint)
    else:
        series = jd.read(flags["files"], column, **among(flags, READ), **joint)
    terminal.say("Data")
    terminal.notes(series.notes)
    (_fit_jointly if joint else fit_and_write)(series, options, destination, terminal, command)


def fit_options(flags: Flags) -> dict[str, Any]:
    """The arguments of `fit` that the flags give."""
    options = among(flags, FIT) | {"progress": not flags["quiet"]}
    if among(flags, PRIOR):
        family = jd.Schauder if flags.get("basis") == "schauder" else jd.Fourier
        options["basis"] = family(flags.get("beta", DEFAULT_BETA), **among(flags, ("max_level",)))
        if isinstance(options["basis"].beta, str):
            # Naming a basis selects the paper's prior, which raising a cap should not do.
            options["prior"] = jd.Prior(tails=DEFAULT_TAILS)
    return options


def fit_and_write(
    series: Series,
    options: dict[str, Any],
    destination: Destination,
    terminal: Terminal,
    command: str,
    truth: Callable[[Any], Any] | None = None,
) -> View:
    _introduce(series, options, terminal)
    results.preload()
    view = View(jd.fit(series, **options)._analysis)
    _conclude(view, terminal)
    with destination.staging() as stage:
        results.write_numbers(view, stage)
        results.write_pictures(view, stage, command, truth)
    _say_written(destination, terminal)
    return view


def _fit_jointly(
    series: Series,
    options: dict[str, Any],
    destination: Destination,
    terminal: Terminal,
    command: str,
) -> None:
    data = observe_joint(series, **among(options, OBSERVE))
    terminal.notes(note for note in data.notes if note not in series.notes)
    results.preload()
    view = JointView(jd.fit_joint(series, **options)._analysis)
    _lead(view.summary, view.names, joint_findings.key_figures(view.summary, view.names), terminal)
    _show(
        terminal, "Passages, from the fitted diffusion", findings.passages(view.summary, view.names)
    )
    _close(view.summary, view.names, terminal)
    with destination.staging() as stage:
        results.write_joint(view, stage, command)
    _say_written(destination, terminal)


def _say_written(destination: Destination, terminal: Terminal) -> None:
    terminal.say()
    terminal.say(f"Wrote {', '.join(destination.names)} in {destination.path}")
    terminal.say(f"Open {destination.path / 'report.html'} in a browser.")


def _introduce(series: Series, options: dict[str, Any], terminal: Terminal) -> None:
    """Say how the series will be taken while there is still time to press Ctrl-C."""
    data = observe(series, **among(options, OBSERVE))
    terminal.notes(note for note in data.notes if note not in series.notes)


def _lead(summary: dict[str, Any], names: Names, figures: list[Any], terminal: Terminal) -> None:
    terminal.say()
    terminal.say(f"Verdict: {findings.headline(summary)}")
    terminal.table(findings.grades(summary))
    terminal.say()
    terminal.say(f"Results (median and {summary['credible_level']:.0%} credible interval)")
    terminal.table(figures)
    _show(terminal, "Wells of the free energy", findings.wells(summary, names))


def _conclude(view: View, terminal: Terminal) -> None:
    summary, names = view.summary, view.names
    _lead(summary, names, findings.key_figures(summary, names), terminal)
    terminal.notes(filter(None, [findings.one_well(summary)]))
    _show(terminal, "Passages, from the fitted diffusion", findings.passages(summary, names))
    if findings.rests_on_states(summary):
        _show(terminal, "States, counted in the averaged series", findings.states(summary, names))
    if summary["windows"]:
        terminal.say()
        terminal.say(f"One more window would help most at {summary['windows']['next']:.4g}.")
    _close(summary, names, terminal)


def _close(summary: dict[str, Any], names: Names, terminal: Terminal) -> None:
    terminal.say()
    terminal.say(as_flags(f"Method: {findings.method(summary)}"))
    if summary["method"] != "stationary":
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
        terminal.notes(
            [f"The report has all {len(table.rows)} rows."] * (len(table.rows) > MOST_ROWS)
        )
