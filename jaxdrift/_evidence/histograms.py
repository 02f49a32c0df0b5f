"""Where each group's values lie, on one fine grid over the period."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxdrift._data.observations import Observations
from jaxdrift._evidence.motion import untorn
from jaxdrift._model.arrays import ArrayT, Namespace
from jaxdrift._model.bases import NODES
from jaxdrift._model.units import Units
from jaxdrift._problem.groups import Group
from jaxdrift._problem.increments import padded_length

ABSENT = -1e30
"""The logarithm of the weight of a node that is not in a group's domain."""


class Histograms(NamedTuple):
    """Each row is one group's run of neighbouring nodes, padded to a common length.

    Attributes:
        share: Of the group's values that are nearest to the node.
        energy: The known bias there, in kT.
        log_width: 0 within the group's domain, and ABSENT outside it.
    """

    node: Int[np.ndarray, "groups width"]
    share: Float[np.ndarray, "groups width"]
    energy: Float[np.ndarray, "groups width"]
    log_width: Float[np.ndarray, "groups width"]

    def total(self, values: Float[np.ndarray, "groups width"]) -> Float[np.ndarray, " nodes"]:
        return np.bincount(self.node.ravel(), values.ravel(), NODES)


def histograms(data: Observations, units: Units, groups: list[Group]) -> Histograms:
    """On the line, no domain reaches past the data. A hard wall there then costs no harmonics."""
    spans = []
    for group in groups:
        origin, width, reflecting, _ = group.domain
        if data.biased and not reflecting:
            # A restraint's energy does not close up exactly, so the circle is cut far from it.
            y = units.position(data.values[group.rows])
            origin = np.angle(-np.exp(2j * np.pi * y).sum()) / (2 * np.pi)
        ends = np.array([origin, origin + width])
        if data.period is None:
            ends = ends.clip(*units.span)
        first, last = np.rint(ends * NODES).astype(int)
        spans.append((first, min(last - first + reflecting, NODES)))
    (first, count), rows = np.transpose(spans), []
    offset = np.arange(min(padded_length(int(count.max()), fineness=1), NODES))
    for group, start, size in zip(groups, first, count, strict=True):
        place = np.rint(untorn(data, units, group) * NODES).astype(int) - start
        place = place.clip(0, size - 1) if group.domain.reflecting else place % NODES
        force = group.known_force((start + offset) / NODES, units, data.period)
        share, energy = np.bincount(place, minlength=len(offset)) / len(place), potential(force, np)
        rows.append((share, energy - share @ energy, np.where(offset < size, 0, ABSENT)))
    return Histograms((first[:, None] + offset) % NODES, *np.moveaxis(np.array(rows), 1, 0))


def potential(force: Float[ArrayT, "nodes ..."], xp: Namespace, nodes: int = NODES) -> ArrayT:
    """In kT and up to a constant, by the trapezoid rule. The force is at neighbouring nodes, of
    which a period has so many."""
    return -2 * (xp.cumsum(force, axis=0) - force / 2) / nodes
