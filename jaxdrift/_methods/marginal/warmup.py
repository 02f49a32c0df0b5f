"""Start the marginal method's chains, and suit its sweep to the data during warm-up."""

import dataclasses

import numpy as np

from jaxdrift._engine import driver
from jaxdrift._engine.calls import Job, as_arrays
from jaxdrift._engine.chains import CHUNK_SWEEPS, Chains, chunk_call
from jaxdrift._engine.records import Record
from jaxdrift._kernels.cholesky import Gaussian
from jaxdrift._kernels.terms import Terms
from jaxdrift._methods.base import initial_terms
from jaxdrift._methods.marginal.mode import evaluate, most_probes, recentred
from jaxdrift._methods.marginal.surrogate import CHECKED_DRAWS, RECHECKS, Surrogate, Vectors
from jaxdrift._methods.marginal.sweep import EXTRA_VARIANCE, Effort, Point, State, Sweep
from jaxdrift._methods.marginal.walls import CELLS, fit_walls, no_walls
from jaxdrift._model.priors import sigma_hierarchy

GOOD_ACCEPTANCE = 0.5
"""Below it the surrogate is refitted, and local steps join in. A chain that accepts this share of
independent proposals has a third of an effective draw per sweep at best."""

OFF_CENTRE = 0.45
"""The residuals' standard deviation at which a quarter of the proposals are lost. Past it, the
quadratic is refitted to the first draws: the mode of the largest model can lie far from them."""

ROUND_OPERATIONS = 5e6
"""What a round of Moves I and II costs. An evaluation costs about as much beside its arithmetic."""

HORSESHOE_MEMORY = (3, 6)
"""The rounds that Moves I and II take to forget a draw under the horseshoe: if the data cover the
share COVERED of the circle, and if not, when several sets of harmonics fit them alike. Empirical,
on dihedrals of alanine dipeptide and on a trapped bead. Under normal tails it is one."""

COVERED = 0.75

MOST_ROUNDS = 25

STICKY = 0.6
"""Above the median residual. Move II still leaves from there about half the time. Empirical, on
dihedrals with a barrier that was crossed once or never: a tenth of their sweeps lie above it."""

WALK_SWEEPS, REFIT_SWEEPS = 300, 150
"""Of warm-up: for the paper's walk to forget its first level, and to refit a poor surrogate."""

LOCAL_STEPS = 6
LOCAL_OPERATIONS = 2e8
"""Local steps in a sweep, and the operations, about 10 ms, past which there are fewer."""

LOOSE_SIGMA = 0.2
"""The standard deviation of log sigma^2 past which the values are nearly independent, and the
likelihood may level off towards a large sigma."""

PLATEAU = (3.0, 10.0)
"""It has levelled off, high enough for a chain to go there, if this far up in log sigma^2 it has
fallen by less than the second number. Otherwise a loose sigma only trades off against barriers."""

LOOSE_STEPS = 4
"""Steps of the extras in a sweep, when nothing else moves them."""

CLEAR_NOISE = 4
"""In standard deviations. Closer to zero, the noise's posterior has a long tail."""

FIRST_ANGLE, FIRST_SIGMA_S2 = 0.5, 0.3
"""Starts that warm-up soon forgets."""


def _levels_off(surrogate: Surrogate) -> Job[bool]:
    target, mode = surrogate.exact.target, surrogate.mode
    if not (target.fit_sigma and np.linalg.norm(mode.root()[0]) > LOOSE_SIGMA):
        return False
    faster = mode.vector + PLATEAU[0] * (np.arange(len(mode.vector)) == 0)
    (here, there), _ = yield from evaluate(target, np.stack([mode.vector, faster]))
    return bool(here - there < PLATEAU[1])


def first_effort(surrogate: Surrogate, exact: bool = True, levels_off: bool = False) -> Effort:
    problem, target, mode = surrogate.exact.problem, surrogate.exact.target, surrogate.mode
    # The time per effective draw is least at about the root of (memory x cost of a correction).
    partial = bool(problem.survey.time.reshape(CELLS, -1).any(axis=1).mean() < COVERED)
    memory = 0 if problem.walk else HORSESHOE_MEMORY[partial] if problem.hierarchy.horseshoe else 1
    rounds = np.sqrt(memory * (2 + exact * surrogate.exact.operations / ROUND_OPERATIONS))
    rounds = odd(max(min(rounds, 4 * memory), 3 * problem.varying))
    affordable = LOCAL_OPERATIONS / (surrogate.exact.operations + ROUND_OPERATIONS)
    effort = Effort(rounds, local_steps=int(np.clip(affordable, 1, LOCAL_STEPS)))
    if levels_off:
        return effort._replace(extra_steps=LOOSE_STEPS, holds_extras=True)
    noise = target.noise_map
    faint = noise is not None and noise.origin + mode.vector[target.extras - 1] < CLEAR_NOISE
    return effort._replace(extra_steps=int(exact and faint))


def odd(rounds: float) -> int:
    return min(int(rounds) // 2 * 2 + 1, MOST_ROUNDS)


def adjust(chains: Chains, **changes: float) -> None:
    chains.use(
        dataclasses.replace(chains.sampler, effort=chains.sampler.effort._replace(**changes))
    )


def is_local(chains: Chains) -> bool:
    """Whether every sweep has local steps."""
    return bool(chains.sampler.effort.sticky == -np.inf)


def settle(chains: Chains, surrogate: Surrogate, records: Record) -> float:
    """Fit the walls to these draws. If Move II does well, keep local steps for where it sticks.

    Returns the standard deviation of the residuals that the walls leave.
    """
    if not records:
        return 0.0
    sweep, draws = chains.sampler, vectors(records, records["level"].size)
    beyond_quadratic = records["residual"].ravel() + sweep.walls.log_density(draws, np)
    walls = fit_walls(surrogate.exact.problem, surrogate.mode.vector, draws, beyond_quadratic)
    states = []
    for state in chains.states:
        old, new = (w.log_density(state.point.vector(np), np) for w in (sweep.walls, walls))
        states.append(state._replace(residual=state.residual + old - new))
    chains.use(dataclasses.replace(sweep, walls=walls), states)
    left = beyond_quadratic - walls.log_density(draws, np)
    if records["acceptance"].mean() >= GOOD_ACCEPTANCE:
        adjust(chains, sticky=np.median(left) + STICKY)
    return float(left.std())


def sweep_of(surrogate: Surrogate, effort: Effort, exact: bool = True) -> Sweep:
    problem, target, mode = surrogate.exact.problem, surrogate.exact.target, surrogate.mode
    stats = mode.stats
    if effort.holds_extras:
        extra = np.arange(len(stats.mu)) < target.extras
        ties = stats.gram * (extra[:, None] != extra)
        stats = Gaussian(stats.mu - ties @ mode.vector, stats.gram - ties)
    walls = no_walls(len(stats.mu))
    return Sweep(
        target, stats, walls, problem.hierarchy, sigma_hierarchy(), effort, problem.walk, exact
    )


def first_point(surrogate: Surrogate) -> Point:
    problem, target, mode = surrogate.exact.problem, surrogate.exact.target, surrogate.mode
    extras, gamma, theta = np.split(mode.vector, [target.extras, target.lead])
    sigma = initial_terms(sigma_hierarchy(), FIRST_SIGMA_S2, gamma) if target.varying else None
    drift = initial_terms(problem.hierarchy, mode.s2, theta)
    return Point(extras, sigma, _trimmed(surrogate, drift) if problem.walk else drift)  # pyright: ignore[reportArgumentType]


def _trimmed(surrogate: Surrogate, terms: Terms) -> Terms:
    """Start a walk at the last level that matters: from the top it would take long to descend."""
    prior, lead = surrogate.exact.problem.hierarchy, surrogate.exact.target.lead
    if np.isinf(prior.log_level).any():
        return terms
    gain = terms.theta**2 * np.diag(surrogate.mode.stats.gram)[lead:] / 2
    last = np.flatnonzero(gain > 0.25).max(initial=0)
    level = np.int32(np.searchsorted(prior.sizes, last, "right"))
    return terms._replace(theta=terms.theta * prior.active(level), level=level)


def expect_sweep(guess: Surrogate, exact: bool = True) -> None:
    """Compile the sweep, the longest wait of a fit, while the mode is being found."""
    state = State(first_point(guess), 0.0, FIRST_ANGLE)
    driver.expect(chunk_call(*as_arrays((sweep_of(guess, Effort(1), exact), state))))


def start(
    chains: Chains, surrogate: Surrogate, effort: Effort, exact: bool = True, afresh: bool = False
) -> Job[None]:
    """Go on under this surrogate: from the chains' points, or else from its mode."""
    sweep = sweep_of(surrogate, effort, exact)
    states = [State(first_point(surrogate), 0.0, FIRST_ANGLE)] if afresh else chains.states
    points = np.stack([state.point.vector(np) for state in states])
    values, _ = yield from evaluate(sweep.target, points)
    for index, (vector, value) in enumerate(zip(points, values, strict=True)):
        extras = vector[: sweep.target.extras]
        curvature = vector @ sweep.stats.gram @ vector + extras @ extras / EXTRA_VARIANCE
        states[index] = states[index]._replace(
            residual=value - vector @ sweep.stats.mu + curvature / 2
        )
    chains.use(sweep, states * chains.count if afresh else states)


def vectors(records: Record, count: int) -> Vectors:
    """`count` draws, evenly spread over the chains."""
    parts = [records[name] for name in ("extras", "gamma", "theta") if name in records]
    chains, draws = records["level"].shape
    chain, draw = np.divmod(np.linspace(0, chains * draws - 1, count).round().astype(int), draws)
    return np.concatenate([part[chain, draw] for part in parts], axis=1)


def _go_on(chains: Chains, surrogate: Surrogate) -> Job[None]:
    """A new surrogate shifts the residual, so the sticky level must be found again."""
    effort = chains.sampler.effort
    return start(chains, surrogate, effort if is_local(chains) else effort._replace(sticky=np.inf))


def _resolved(chains: Chains, surrogate: Surrogate, records: Record) -> Job[Surrogate]:
    """Raise the resolution if the draws, which range wider than the mode's neighbours, need it.

    By one step only, since these draws may be artefacts of the coarser likelihood.
    """
    finer = yield from surrogate.refined(vectors(records, RECHECKS * CHECKED_DRAWS), True)
    if finer:
        yield from _go_on(chains, finer)
    return finer or surrogate


def _refitted(chains: Chains, surrogate: Surrogate, records: Record) -> Job[Surrogate]:
    exact, draws = surrogate.exact, vectors(records, most_probes(len(surrogate.mode.vector)))
    mode = yield from recentred(exact.problem, exact.target, surrogate.mode, draws)
    yield from _go_on(chains, surrogate := Surrogate(exact, mode))
    return surrogate


def go_local(chains: Chains, surrogate: Surrogate, sweeps: int) -> Job[Surrogate]:
    """Take local steps in every sweep, and refit the quadratic to what they find."""
    adjust(chains, sticky=-np.inf)
    end = chains.sweeps + sweeps
    if records := (yield from chains.advance("Exploring", 2 * sweeps // 3, tune=True)):
        surrogate = yield from _resolved(chains, surrogate, records)
        surrogate = yield from _refitted(chains, surrogate, records)
    settle(
        chains, surrogate, (yield from chains.advance("Warming up", end - chains.sweeps, tune=True))
    )
    return surrogate


def warm_up(chains: Chains, surrogate: Surrogate, sweeps: int | None) -> Job[Surrogate]:
    """Explore from the mode, and refit the surrogate if Move II is often rejected."""
    effort = first_effort(surrogate, levels_off=(yield from _levels_off(surrogate)))
    yield from start(chains, surrogate, effort, afresh=True)
    usual = WALK_SWEEPS if surrogate.exact.problem.walk else CHUNK_SWEEPS
    end = chains.sweeps + (usual if sweeps is None else sweeps)
    records = yield from chains.advance("Exploring", min(end - chains.sweeps, CHUNK_SWEEPS), True)
    if not records:
        return surrogate
    off_centre = settle(chains, surrogate, records) > OFF_CENTRE and not effort.holds_extras
    if sweeps is None and (off_centre or records["acceptance"].mean() < GOOD_ACCEPTANCE):
        # The walls, or a refit, may be all that was missing. Both cost less than local steps.
        if off_centre:
            surrogate = yield from _refitted(chains, surrogate, records)
        records = yield from chains.advance("Exploring", CHUNK_SWEEPS, tune=True)
        settle(chains, surrogate, records)
    if records["acceptance"].mean() < GOOD_ACCEPTANCE:
        left = max(end - chains.sweeps, REFIT_SWEEPS * (sweeps is None))
        return (yield from go_local(chains, surrogate, left))
    while (refined := (yield from _resolved(chains, surrogate, records))) is not surrogate:
        surrogate = refined
        if sweeps is not None:
            break
        records = yield from chains.advance("Exploring", CHUNK_SWEEPS, tune=True)
        settle(chains, surrogate, records)
    left = end - chains.sweeps
    settle(chains, surrogate, (yield from chains.advance("Warming up", left, tune=True)))
    return surrogate
