"""Arrange the data for the exact likelihood, at a given resolution."""

from collections import defaultdict

import jax
import numpy as np

from jaxdrift._likelihood.binning import gridded, tabulated_steps
from jaxdrift._likelihood.direct import whole_ticks
from jaxdrift._likelihood.filter import Filtered, places
from jaxdrift._likelihood.grouped import Grouped, Stack
from jaxdrift._likelihood.pairs import Pairs, Space
from jaxdrift._likelihood.resolution import Part, Resolution, laps_needed, parts
from jaxdrift._likelihood.short import NODES, bin_bridges
from jaxdrift._problem.increments import padded_length
from jaxdrift._problem.problem import Problem

LONGEST_STEP = 1024
"""A gap of more typical steps than this starts a new path, which forgoes one pair."""

RARE_GAPS, MOST_LEFT_OUT = 0.01, 0.25
"""Tabulating more steps than one takes several times as long, so gaps are left out if they follow
at most the first share of the rows, and touch at most the second share of the pairs and of their
time. That depends on the times alone, so it adds no bias."""

SHORTEST_STEP = 1 / 64
"""The filter rounds a shorter step up to this share of the typical one, to keep its ticks few."""

MOST_PIECES = 256
"""Of the filter. A wider matrix product is no faster per row."""


def least_density(problem: Problem) -> float:
    """The least density believed, per period: under one true data set in 20 has a pair below it."""
    return min(0.05 / problem.count, 1e-4)


def kept_pairs(problem: Problem) -> np.ndarray:
    """Which pairs the exact likelihood scores."""
    step = problem.pairs.step
    usual = step == 1
    rare = 1 - usual.mean() <= min(RARE_GAPS * problem.lag, MOST_LEFT_OUT)
    if rare and usual.sum() >= (1 - MOST_LEFT_OUT) * step.sum(where=step <= LONGEST_STEP):
        return usual
    return step <= LONGEST_STEP


def _arranged(
    problem: Problem,
    part: Part,
    resolution: Resolution,
    nodes: int,
    steps: np.ndarray | None = None,
) -> Pairs:
    """`steps` is a table of steps to share with other groups, or None for one of its own."""
    modes, per_octave, domain = *resolution[:2], part.group.domain
    laps = 1 if domain.reflecting else laps_needed(problem, part.pairs)
    space = Space(modes, laps, domain.reflecting, domain.edges)
    expanded, grid, short = part.is_expanded(modes), None, None
    # Irregular steps keep an empty table, so that every lag of a scan shares one program.
    if expanded.any() or (not problem.biased and part.pairs.step.min() < 1):
        served = part.pairs.where(expanded & part.is_clear_of_edges())
        short = bin_bridges(served, problem.weight, part.sigma2, nodes)
    if not expanded.all():
        pairs = part.pairs.where(~expanded)
        steps = tabulated_steps(pairs.step, per_octave) if steps is None else steps
        grid = gridded(pairs, problem.weight, space, steps, per_octave)
    return Pairs(grid, short, least_density(problem), space)


def pair_layout(problem: Problem, resolution: Resolution) -> Pairs | Grouped:
    kept, alike = kept_pairs(problem), defaultdict(list)
    steps = tabulated_steps(problem.pairs.step[kept], resolution.per_octave)
    for part, (group, span) in zip(parts(problem), problem.groups, strict=True):
        if not kept[span].any():
            continue
        part, domain = part._replace(pairs=part.pairs.where(kept[span])), group.domain
        if not problem.has_domains:
            # The one group's units are the standard ones, and no force is added.
            return _arranged(problem, part, resolution, NODES)
        is_window = problem.biased and domain.reflecting
        nodes = max(256, 8 * (resolution.modes + 1)) if is_window else NODES
        y = domain.standard(np.arange(nodes) / nodes)
        force = domain.width * group.known_force(y, problem.units, problem.observations.period)
        one = Stack(_arranged(problem, part, resolution, nodes, steps), *domain[:2], force)  # pyright: ignore[reportArgumentType]
        alike[jax.tree.structure(one)].append(one)
    return Grouped(tuple(jax.tree.map(lambda *a: np.stack(a), *same) for same in alike.values()))


def filter_layout(problem: Problem, resolution: Resolution) -> Filtered:
    observations, units, overlap = problem.observations, problem.units, resolution.overlap
    step = observations.steps / units.step
    step = np.where((step > 0) & (step <= LONGEST_STEP), np.maximum(step, SHORTEST_STEP), 0)
    ticks, rest, tick, digits = whole_ticks(step)
    count = padded_length(len(step), fineness=5)
    # The run-ups waste a sixteenth of the work, or up to a quarter to keep a short scan shorter.
    pieces = int(
        np.clip(max(count // (16 * overlap), min(count // (4 * overlap), 16)), 1, MOST_PIECES)
    )
    length, overlap = -(-count // pieces), overlap * (pieces > 1)
    index = np.arange(-overlap, length)[:, None] + length * np.arange(0, pieces, resolution.every)
    real = (index >= 0) & (index < len(step))
    index = index.clip(0, len(step) - 1)
    return Filtered(
        place=places(units.position(observations.values)[index], resolution.modes),
        ticks=ticks[index] * real,
        rest=None if rest is None else rest[index] * real,
        weight=1.0 * (real & (np.arange(len(index)) >= overlap)[:, None]),
        tick=tick,
        floor=least_density(problem),
        modes=resolution.modes,
        digits=digits,
    )
