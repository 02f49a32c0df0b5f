"""Which evidence a fit rests on: the motion from row to row, or only where the values lie,
perhaps with weights."""

from typing import Any

from jaxdrift._checks.changing import CHANGE_LIMITS, WEIGHTED_ROWS, forgets_each_row
from jaxdrift._checks.steps.advice import misfit, undetermined
from jaxdrift._checks.steps.residuals import OUTCOME, Test, outcome
from jaxdrift._engine.calls import Job
from jaxdrift._evidence.weighted import effective_rows
from jaxdrift._geometry.base import Geometry, Route
from jaxdrift._methods.lag.scan import Choice
from jaxdrift._notices import InputError
from jaxdrift._progress import Watcher
from jaxdrift._results.lags import Lag

NO_STEADY_STATE = (
    'method="stationary" needs a steady state without rotation, which a constant pull, a bias that '
    "changes or equilibrium=False rules out."
)
TOO_FAR_APART = "The rows are too far apart to show the motion, so F is from their weights."


def choose_route(geometry: Geometry, watch: Watcher) -> Job[tuple[Choice, Route]]:
    """Windows rest on their positions unless the diffusion can hold; plain series the reverse."""
    data, options, windows = geometry.data, geometry.options, geometry.at_rest
    if data.weighted:
        return (yield from _with_weights(geometry, watch))
    notices = [one for test, one in geometry.slips() if not test.passed]
    free = options.any_route and (windows or not data.biased)
    against = geometry.against_motion() if free and windows else ""
    if options.method == "stationary":
        if data.biased and not windows:
            raise InputError(f"{NO_STEADY_STATE} Leave out the method.")
        against = "It was asked for."
    choice = Choice(Lag(), {}, [])
    if not against:
        choice = yield from geometry.choose_lag(watch, first_only=free and windows)
        against = _against_scan(geometry, choice) if free and choice.lag.scan else ""
    if not against:
        route = yield from geometry.by_motion(choice)
        return choice, route._replace(notices=(*notices, *route.notices))
    if windows or not choice.scan:
        checks = _of_the_metadata([test for test, _ in geometry.slips()])
        choice = Choice(Lag(1, "Positions need no lag.", choice.lag.scan), {}, [])
    else:
        # A plain series keeps the scan's account of why the diffusion failed.
        rough = choice.scan[-1]
        checks = {key: rough.checks[key] for key in OUTCOME}
        notices = [
            misfit(checks),
            undetermined(rough.sigma, rough.rows) if choice.lag.settled else None,
        ]
        choice = choice._replace(lag=choice.lag._replace(energy_error=0.0))
    route = geometry.by_positions(choice)
    route.settings.update(method="stationary", reason=against)
    return choice, route._replace(notices=tuple(notices), checks=checks)


def _with_weights(geometry: Geometry, watch: Watcher) -> Job[tuple[Choice, Route]]:
    """The motion is the more accurate where it holds, and alone gives D. Where it fails a check,
    it still does better than a few weights, which a surface needs along each coordinate, if the
    budget allows."""
    options, choice = geometry.options, Choice(Lag(), {}, [])
    against = _against_weighted_motion(geometry)
    if not against:
        choice = yield from geometry.choose_lag(watch)
        data = geometry.data
        assert data.log_weights is not None
        enough = effective_rows(data.log_weights) >= WEIGHTED_ROWS[0] ** len(data.axes)
        cheaper = enough or geometry.budget.cuts
        if options.any_route and choice.lag.scan and not choice.lag.settled and cheaper:
            against = "No lag makes the series a diffusion, so F is from the rows' weights."
        elif options.any_route and choice.lag.scan and not choice.scan[-1].is_determined:
            against = TOO_FAR_APART
    if not against:
        return choice, (yield from geometry.by_motion(choice))
    route = geometry.by_weights()
    route.settings.update(method="reweight", reason=against)
    lag = Lag(1, "Weights need no lag.", choice.lag.scan)
    return Choice(lag, {}, []), route._replace(checks=_of_the_metadata([]))


def _against_weighted_motion(geometry: Geometry) -> str:
    data, options = geometry.data, geometry.options
    if options.method == "reweight":
        return "It was asked for."
    if data.biases is None and not options.any_route and options.method != "stationary":
        raise InputError(
            "The bias is known only by the weight that it gives each row, and is no force to fit "
            "the motion under. Leave out method= (--method) and lag= (--lag)."
        )
    if data.biases is None:
        return "The bias is known only at the rows, so F is from their weights."
    if options.method == "stationary":
        raise InputError(f'{NO_STEADY_STATE} Use method="reweight" (--method reweight).')
    if options.any_route and forgets_each_row(data):
        return TOO_FAR_APART
    if options.any_route and geometry.change_within(1) > CHANGE_LIMITS[1]:
        return "The bias changes too much between rows to fit the motion, so F is from the weights."
    return ""


def _against_scan(geometry: Geometry, choice: Choice) -> str:
    if geometry.data.biased:
        rest = "so F is from where the values lie, and D from each window's autocorrelation."
        return "" if choice.lag.settled else f"The windows are no diffusion from row to row, {rest}"
    if not choice.lag.settled:
        return "No lag makes the series a diffusion, so only where the values lie is used."
    if not choice.scan[-1].is_determined and geometry.seems_independent():
        return "The values are nearly independent, so only where they lie is used."
    return ""


def _of_the_metadata(tests: list[Test]) -> dict[str, Any]:
    failed = " ".join(test.message for test in tests if not test.passed)
    said = "The windows fit their metadata." if tests else "No model of the motion was checked."
    return outcome(tests, 0, "See the warning.") | {"verdict": failed or said}
