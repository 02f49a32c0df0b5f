"""Start the surrogate method's chains, and suit its sweep to the data during warm-up."""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxdrift._engine import driver
from jaxdrift._engine.calls import Job, as_arrays
from jaxdrift._engine.chains import CHUNK_SWEEPS, Chains, chunk_call
from jaxdrift._engine.records import Record
from jaxdrift._kernels.cholesky import Gaussian
from jaxdrift._kernels.terms import Terms
from jaxdrift._methods.base import SLOW_WARMUP, initial_terms
from jaxdrift._methods.surrogate.effort import first_effort
from jaxdrift._methods.surrogate.evaluator import CHECKED_DRAWS, Surrogate, Vectors, spaced
from jaxdrift._methods.surrogate.mode import most_probes, recentred
from jaxdrift._methods.surrogate.sweep import ANGLES, EXTRA_VARIANCE, Effort, Point, State, Sweep
from jaxdrift._methods.surrogate.walls import fit_walls, no_walls
from jaxdrift._model.parameters import SERIES

GOOD_ACCEPTANCE = 0.5
"""Below it the surrogate is refitted, and local steps join in. A chain that accepts this share of
independent proposals has a third of an effective draw per sweep at best."""

OFF_CENTRE = 0.45
"""The residuals' standard deviation at which a quarter of the proposals are lost. Past it, the
quadratic is refitted to the first draws: the mode of the largest model can lie far from them."""

STICKY = 0.6
"""Above the median residual. Move II still leaves from there about half the time. Empirical, on
dihedrals with a barrier that was crossed once or never: a tenth of their sweeps lie above it."""


def adjust(chains: Chains, **changes: float) -> None:
    chains.use(
        dataclasses.replace(chains.sampler, effort=chains.sampler.effort._replace(**changes))
    )


def is_local(chains: Chains) -> bool:
    """Whether every sweep has local steps."""
    return bool(chains.sampler.effort.sticky == -np.inf)


class Look(NamedTuple):
    """What some sweeps of warm-up showed. `records` is empty if there was no time for any."""

    records: Record
    off_centre: bool = False
    sticks: bool = False


def settle(chains: Chains, surrogate: Surrogate, records: Record) -> Look:
    """Fit the walls to these draws. If Move II does well, keep local steps for where it sticks."""
    if not records:
        return Look(records)
    sweep, draws = chains.sampler, vectors(records)
    beyond_quadratic = records["residual"].ravel() + sweep.walls.log_density(draws, np)
    walls = fit_walls(surrogate.evaluator, surrogate.mode.vector, draws, beyond_quadratic)
    states = []
    for state in chains.states:
        old, new = (w.log_density(state.point.vector(np), np) for w in (sweep.walls, walls))
        states.append(state._replace(residual=state.residual + old - new))
    chains.use(dataclasses.replace(sweep, walls=walls), states)
    left = beyond_quadratic - walls.log_density(draws, np)
    sticks = bool(records["acceptance"].mean() < GOOD_ACCEPTANCE)
    if not sticks:
        adjust(chains, sticky=np.median(left) + STICKY)
    return Look(records, bool(left.std() > OFF_CENTRE and not sweep.effort.holds_extras), sticks)


def sweep_of(surrogate: Surrogate, effort: Effort, exact: bool = True) -> Sweep:
    problem, target, mode = surrogate.evaluator.problem, surrogate.evaluator.target, surrogate.mode
    stats = mode.stats
    if effort.holds_extras:
        extra = target.vector(log_sigma2=1, noise=1)
        ties = stats.gram * (extra[:, None] != extra)
        stats = Gaussian(stats.mu - ties @ mode.vector, stats.gram - ties)
    priors = target.priors | {"theta": problem.hierarchy}
    return Sweep(target, stats, no_walls(len(stats.mu)), priors, effort, problem.walk, exact)


def first_state(surrogate: Surrogate) -> State:
    problem, target, mode = surrogate.evaluator.problem, surrogate.evaluator.target, surrogate.mode
    given = target.split(mode.vector)._asdict()
    series = {n: initial_terms(prior, prior.s2, given[n]) for n, prior in target.priors.items()}
    terms = initial_terms(problem.hierarchy, mode.s2, given["theta"])
    series["theta"] = _trimmed(surrogate, terms) if problem.walk else terms
    return State(Point(mode.vector[target.extras], series), 0.0, ANGLES[1])  # pyright: ignore[reportArgumentType]


def _trimmed(surrogate: Surrogate, terms: Terms) -> Terms:
    """Start a walk at the last level that matters: from the top it would take long to descend."""
    prior, target = surrogate.evaluator.problem.hierarchy, surrogate.evaluator.target
    if np.isinf(prior.log_level).any():
        return terms
    gain = terms.theta**2 * target.split(np.diag(surrogate.mode.stats.gram)).theta / 2
    last = np.flatnonzero(gain > 0.25).max(initial=0)
    level = np.int32(np.searchsorted(prior.sizes, last, "right"))
    return terms._replace(theta=terms.theta * prior.active(level), level=level)


def expect_sweep(guess: Surrogate, exact: bool = True) -> None:
    """Compile the sweep, the longest wait of a fit, while the mode is being found."""
    driver.expect(chunk_call(*as_arrays((sweep_of(guess, Effort(1), exact), first_state(guess)))))


def start(chains: Chains, surrogate: Surrogate, effort: Effort, afresh: bool = False) -> Job[None]:
    """Go on under this surrogate: from the chains' points, or else from its mode."""
    sweep = sweep_of(surrogate, effort)
    states = [first_state(surrogate)] if afresh else chains.states
    points = np.stack([state.point.vector(np) for state in states])
    values, _ = yield from surrogate.evaluator.evaluate(points)
    for index, (vector, value) in enumerate(zip(points, values, strict=True)):
        extras = vector[sweep.target.extras]
        curvature = vector @ sweep.stats.gram @ vector + extras @ extras / EXTRA_VARIANCE
        states[index] = states[index]._replace(
            residual=value - vector @ sweep.stats.mu + curvature / 2
        )
    chains.use(sweep, states * chains.count if afresh else states)


def vectors(records: Record) -> Vectors:
    """Of all the draws, chain after chain."""
    parts = [records[name] for name in ("extras", *SERIES) if name in records]
    return np.concatenate(np.concatenate(parts, axis=-1))


class Tuner:
    """Suits the exact sweep to the data. With a number of `sweeps`, it takes no more than that."""

    def __init__(self, chains: Chains, surrogate: Surrogate, sweeps: int | None = None) -> None:
        self.chains, self.surrogate = chains, surrogate
        self.end = np.inf if sweeps is None else chains.sweeps + sweeps

    def warm_up(self) -> Job[None]:
        """From the mode, try each remedy that the draws call for, the cheapest first."""
        chains, began = self.chains, self.chains.sweeps
        effort = yield from first_effort(self.surrogate)
        yield from start(chains, self.surrogate, effort, afresh=True)
        look = yield from self._look()
        # 1. The walls of that first look, and a quadratic about its draws.
        if look.off_centre:
            yield from self._recentre(look)
        if look.off_centre or look.sticks:
            look = yield from self._look()
        # 2. Local steps in every sweep, or else as fine a resolution as the draws need.
        if look.sticks:
            yield from self.go_local()
        else:
            while (yield from self._refine(look)):
                look = yield from self._look()
        # 3. What is left of the sweeps.
        least = began + (SLOW_WARMUP if self.surrogate.evaluator.problem.walk else 0)
        yield from self._look((least if self.end == np.inf else int(self.end)) - chains.sweeps)

    def go_local(self) -> Job[None]:
        """The resolution rises by one step at most, since such draws may be its artefacts."""
        adjust(self.chains, sticky=-np.inf)
        records = yield from self._advance(2 * CHUNK_SWEEPS)
        if records:
            yield from self._refine(Look(records))
            yield from self._recentre(Look(records))
            yield from self._look()

    def _advance(self, sweeps: int) -> Job[Record]:
        allowed = int(min(sweeps, self.end - self.chains.sweeps))
        return self.chains.advance("Warming up", allowed, tune=True)

    def _look(self, sweeps: int = CHUNK_SWEEPS) -> Job[Look]:
        return settle(self.chains, self.surrogate, (yield from self._advance(sweeps)))

    def _recentre(self, look: Look) -> Job[None]:
        evaluator, mode = self.surrogate
        draws = spaced(vectors(look.records), most_probes(len(mode.vector)))
        mode = yield from recentred(evaluator.problem, evaluator.target, mode, draws)
        yield from self._switch(Surrogate(evaluator, mode))

    def _refine(self, look: Look) -> Job[bool]:
        if not look.records:
            return False
        evaluator, mode = self.surrogate
        if finer := (
            yield from evaluator.refined(mode, spaced(vectors(look.records), CHECKED_DRAWS))
        ):
            yield from self._switch(finer)
        return finer is not None

    def _switch(self, surrogate: Surrogate) -> Job[None]:
        """A new surrogate shifts the residual, so the sticky level must be found again."""
        self.surrogate, effort = surrogate, self.chains.sampler.effort
        effort = effort if is_local(self.chains) else effort._replace(sticky=np.inf)
        return start(self.chains, surrogate, effort)
