"""`jaxdrift demo`: the paper's main example, whose true drift is known."""

from pathlib import Path
from typing import Any

import numpy as np

import jaxdrift as jd
from jaxdrift._cli import results
from jaxdrift._cli.destination import Destination, unused
from jaxdrift._cli.fit import fit_and_write, fit_options
from jaxdrift._cli.flags import Flags
from jaxdrift._cli.terminal import Terminal
from jaxdrift._data.series import Series

DURATION, STEP = 200, 0.001
FOLDER = Path("jaxdrift-demo")


def drift(x: Any) -> Any:
    """The drift of the paper's main example, of period 1, for a NumPy or JAX `x`."""
    xp, x = x.__array_namespace__(), x % 1
    bend = 1 - 3 * x
    rising = 2 / 7 * (x - 1)
    return 12 * xp.where(x < 2 / 3, 2 / 7 * (1 - bend * abs(bend) ** 0.5) - x, rising) + 0.6


def run(flags: Flags, terminal: Terminal, command: str) -> None:
    folder = flags.get("out") or (FOLDER if flags["overwrite"] else unused(FOLDER))
    destination = Destination(folder, results.files("drift"), flags["overwrite"])
    destination.earlier = results.earlier_files(folder)
    destination.check()
    terminal.say("Data")
    note = f"Simulated from the paper's main example, with sigma = 1, up to time {DURATION}."
    terminal.notes([note])
    times = STEP * np.arange(round(DURATION / STEP) + 1)
    path = jd.simulate(drift, times, seed=flags.get("seed", 0))
    options = fit_options(flags) | {"dt": STEP, "period": 1.0, "wrapped": False}
    series = Series((path,), notes=(note,))
    view = fit_and_write(series, options, destination, terminal, command, _true_drift)
    truth = drift(view.grid)
    inside = np.mean((view.drift.lower <= truth) & (truth <= view.drift.upper))
    terminal.say(f"The {view.level:.0%} band holds the true drift over {inside:.0%} of the period.")
    terminal.say("For your own data: jaxdrift fit FILE --out DIR")


def _true_drift(x: float) -> float:
    return drift(np.array([x]))[0]
