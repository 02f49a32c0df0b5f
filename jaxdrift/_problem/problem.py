"""One fit's data and model, checked and in standard units."""

import dataclasses
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxdrift._data.observations import Observations
from jaxdrift._model.bases import AnyBasis, Basis, Fourier
from jaxdrift._model.bias import parts_of
from jaxdrift._model.changing import TWO_COORDINATES
from jaxdrift._model.priors import GaussianPrior
from jaxdrift._model.units import Units, standard_units, typical_step
from jaxdrift._notices import InputError
from jaxdrift._problem.groups import (
    Group,
    find_groups,
    is_molecular_sampling,
    known_rises,
    with_plain_biases,
)
from jaxdrift._problem.increments import ENOUGH_ROWS, Increments, first_rows, increments
from jaxdrift._problem.model import Model
from jaxdrift._problem.options import LEVEL_CAPS, Options
from jaxdrift._problem.record.review import reviewed
from jaxdrift._problem.survey import Survey, survey

MOST_NOISY = 2_000_000
"""Observations for the noise filter, whose gradient keeps a density for each: about 2 GB."""

WRONG_UNITS = 1e12
"""A given sigma^2 that is off from the data's by this factor is a mistake, not a model."""

NEARBY = 0.01
"""In periods. A changing bias's force at a pair's start is its mean over this distance."""


TOP_LEVELS, PRESSING = 8, 0.6
"""The data press against the cap if the top eighth of the levels takes this share of the
probability that the prior leaves to the others."""


@dataclass(frozen=True, eq=False)
class Problem(Model):
    """In one coordinate, with the data as pairs that span `lag` rows.

    Attributes:
        every: A pair starts at one row in so many.
        weight: What one pair's log density counts for. Pairs that overlap share their weight.
        groups: Each group that has pairs, and where they are.
        sigma2, noise_variance: None where they are to be sampled.
    """

    basis: AnyBasis
    lag: int
    every: int
    pairs: Increments
    weight: float
    groups: tuple[tuple[Group, slice], ...]
    survey: Survey
    sigma2: float | None
    noise_variance: float | None
    varying: bool

    @property
    def biased(self) -> bool:
        return self.observations.biased

    @property
    def has_domains(self) -> bool:
        """Whether each group is solved on a domain of its own, with its known force."""
        return self.biased or any(self.observations.edges)

    @property
    def count(self) -> float:
        """How many pairs the data are worth."""
        return self.weight * len(self.pairs.step)

    @property
    def widest_sigma2(self) -> float:
        """The larger of the increments' variance and the given one."""
        return max(self.survey.sigma2, self.sigma2 or 0)

    def presses_cap(self, levels: np.ndarray) -> bool:
        """The prior's own tail at the cap does not count."""
        log_level, cap = self.hierarchy.log_level, self.basis.max_level
        if np.isinf(log_level).any() or isinstance(self.basis, Basis):
            return False
        if isinstance(self.basis, Fourier) and self.survey.harmonic >= cap:
            return True
        top = max(1, cap // TOP_LEVELS)
        prior = np.exp(log_level - log_level.max())
        expected = prior[-top:].sum() / prior.sum()
        return bool((levels > cap - top).mean() > PRESSING + (1 - PRESSING) * expected)


def cleaned(observations: Observations, options: Options) -> Observations:
    """Refuse what the options cannot serve, and mend how the record was made."""
    if options.noisy and len(observations.values) > MOST_NOISY:
        raise InputError(
            f"The noise filter takes at most {MOST_NOISY:,} observations, not "
            f"{len(observations.values):,}. Pass a stride, or fit a part of the series."
        )
    distance = observations.period is None and not observations.log
    if options.radial and not (distance and observations.values.min() > 0):
        raise InputError(
            "radial= (--radial) is for a distance: positive values, with no period or logarithm."
        )
    if observations.biased:
        options.check_serves_bias()
        parts = (part for bias in observations.biases or () for part in parts_of(bias))
        if any(np.ndim(getattr(part, "centers", 0)) == 2 for part in parts):
            raise InputError(TWO_COORDINATES.format("2 coordinates"))
    observations = reviewed(observations, options)
    units = standard_units(observations.values, observations.steps, observations.period)
    return with_plain_biases(observations, units)


def pose(observations: Observations, options: Options, lag: int = 1, every: int = 1) -> Problem:
    """Put cleaned data and the model in standard units, with a pair from every `every`-th row."""
    units = standard_units(observations.values, observations.steps, observations.period)
    first = first_rows(observations, lag, every)
    if len(first) < 2 * min(lag, 2):
        raise InputError(
            f"lag={lag} (--lag {lag}) leaves {len(first)} pair(s) of rows within a path. "
            "Pass a shorter lag, or a longer series."
        )
    pairs, typical = increments(observations, units, first, lag), 1.0
    if lag > 1:
        typical = typical_step(pairs.step)
        pairs = pairs._replace(step=pairs.step / typical)
    units = units._replace(step=units.step * typical)
    spans = (
        (group, slice(*np.searchsorted(first, [group.rows.start, group.rows.stop])))
        for group in find_groups(observations, units)
    )
    groups = tuple((group, span) for group, span in spans if span.stop > span.start)

    sigma2 = None if isinstance(options.sigma, str) else units.sigma2(float(options.sigma))
    noise = None if isinstance(options.noise, str) else (float(options.noise) / units.length) ** 2
    apart = max(min(lag // every, len(pairs.step) // 4), 1)
    looked = _survey(observations, units, pairs, groups, sigma2, options.varying, apart, first)
    if sigma2 is not None and not 1 / WRONG_UNITS < sigma2 / looked.sigma2 < WRONG_UNITS:
        raise InputError(
            f"sigma={options.sigma} is far from the size of the increments, which suggest "
            f"{units.sigma(np.array(looked.sigma2)):.3g}. Check its units, or leave it out."
        )
    basis, prior = jax.tree.map(_plain, options.model(looked.harmonic, units.periodic))
    equilibrium = options.equilibrium
    if equilibrium is None:
        equilibrium = is_molecular_sampling(observations)
    return Problem(
        observations=observations,
        units=units,
        lag=lag,
        every=every,
        pairs=pairs,
        weight=min(every / lag, 1.0),
        groups=groups,
        survey=looked,
        basis=basis,
        prior=prior,
        sigma2=sigma2,
        noise_variance=noise,
        varying=options.varying,
        # On the line every drift has a potential, so there is nothing to impose.
        equilibrium=bool(equilibrium) and observations.period is not None,
        walk=options.walk(basis),
    )


def _survey(
    observations: Observations,
    units: Units,
    pairs: Increments,
    groups: tuple[tuple[Group, slice], ...],
    sigma2: float | None,
    varying: bool,
    apart: int,
    first: np.ndarray,
) -> Survey:
    """Of every `apart`-th pair, so that those surveyed do not overlap."""
    look = partial(survey, known_sigma2=sigma2, varying=varying, periodic=units.periodic)
    if not observations.biased:
        found = look(pairs.rows(slice(None, None, apart)))
        return found._replace(harmonic=0) if any(observations.edges) else found
    apart = max(apart, len(pairs.step) // ENOUGH_ROWS)
    if observations.changing:
        spaced, rows = pairs.rows(slice(None, None, apart)), first[::apart]
        y = spaced.start + NEARBY * np.array([[-0.5], [0.5]])
        push = known_rises(observations, units, rows, rows + 1, y)[0] / (-2 * NEARBY)
        return look(spaced, push=push)._replace(harmonic=0)
    parts = [(group, pairs.rows(slice(span.start, span.stop, apart))) for group, span in groups]
    push = [group.known_force(part.start, units, observations.period) for group, part in parts]
    spaced = Increments(*map(np.concatenate, zip(*(part for _, part in parts), strict=True)))
    # The windows' own edges would pass for high harmonics.
    return look(spaced, push=np.concatenate(push))._replace(harmonic=0)


def _plain(leaf: Any) -> Any:
    return np.asarray(leaf, dtype=float) if np.ndim(leaf) else float(leaf)


def with_higher_cap(problem: Problem, options: Options) -> Problem | None:
    """The same problem with more levels, if the basis is ours to choose and can grow."""
    cap = problem.basis.max_level
    if (
        options.basis is not None
        or isinstance(problem.prior, GaussianPrior)
        or cap >= LEVEL_CAPS[-1]
    ):
        return None
    basis = dataclasses.replace(problem.basis, max_level=min(2 * cap, LEVEL_CAPS[-1]))
    return dataclasses.replace(problem, basis=basis)
