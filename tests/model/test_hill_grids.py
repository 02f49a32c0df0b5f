"""Hills summed near themselves and from kept sums, against every hill at every knot."""

import dataclasses

import numpy as np
import pytest

from jaxdrift._model import hill_grids
from jaxdrift._model.changing import Hills
from jaxdrift._model.hill_grids import Knots, tables_in_force
from jaxdrift._model.in_force import laid, unbounded


def tables(hills, moments, knots):
    found = np.full((len(moments), np.prod([len(one.places) for one in knots])), np.nan)
    for which, sums, rows in tables_in_force(hills, moments, knots):
        found[which] = sums[rows].reshape(len(which), -1)
    return found


@pytest.mark.parametrize("periods", [(None,), (2.0,), (None, 2.0), (2.0, None)])
@pytest.mark.parametrize("cutoff", [None, 3.5])
@pytest.mark.parametrize("widest", [0.1, 1.5])
def test_the_tables_are_the_sums_of_the_hills_laid_so_far(periods, cutoff, widest, monkeypatch):
    monkeypatch.setattr(hill_grids, "AT_ONCE", 3000)
    rng, shape = np.random.default_rng(0), (300, 2)[: len(periods)]
    centers, widths = rng.uniform(-1.5, 1.5, shape), rng.uniform(0.05, widest, shape)
    hills = Hills(rng.random(300), centers, widths, rng.random(300), cutoff)
    knots = [Knots(np.linspace(-1, 1, 30, endpoint=False), period) for period in periods]
    points = np.stack(np.meshgrid(*(one.places for one in knots), indexing="ij"), axis=-1)
    points = np.squeeze(points.reshape(-1, len(periods)))
    # Then other hills on the same knots, which must not get the first ones' kept sums.
    for own in (hills, dataclasses.replace(hills, heights=hills.heights[::-1])):
        for moments in (rng.uniform(-0.1, 1.1, 500), rng.random(3)):
            expected = laid(own, moments, points, unbounded(periods))
            assert np.allclose(tables(own, moments, knots), expected, atol=1e-5)
