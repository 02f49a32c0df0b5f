"""Metadynamics by PLUMED's manual, in plain NumPy, and its files as lists of lines."""

from typing import NamedTuple

import numpy as np

KT, STEP, PACE, WIDTH, FACTOR = 2.4943388, 0.25, 4, 0.2, 8
HILLS_HEAD = ["#! FIELDS time x sigma_x height biasf", "#! SET kerneltype stretched-gaussian"]


def energy(x, hills):
    """Of rows of (time, centre, height as applied), in kJ/mol."""
    _, centers, heights = np.reshape(hills, (-1, 3)).T
    d = ((x - centers) / WIDTH) ** 2 / 2
    return heights @ np.maximum(np.exp(-d) - np.exp(-6.25), 0) / (1 - np.exp(-6.25))


class Launch(NamedTuple):
    """`rows` are each walker's (time, x, bias), and `hills` those that they laid, in turn."""

    rows: list
    hills: list

    def colvar(self, walker, printed=True):
        width = 3 if printed else 2
        lines = [" ".join(f"{v:.6f}" for v in row[:width]) for row in self.rows[walker]]
        return ["#! FIELDS time x" + " metad.bias" * printed, *lines]

    def listed(self, walker=None, clock=False):
        own = self.hills if walker is None else self.hills[walker :: len(self.rows)]
        scale = FACTOR / (FACTOR - 1)
        lines = [
            f"{t:.6f} {c:.9f} {WIDTH} {scale * h:.9f} {FACTOR}" + f" {1e9 + t // 7:.0f}" * clock
            for t, c, h in own
        ]
        return [HILLS_HEAD[0] + " clock" * clock, HILLS_HEAD[1], *lines]


def launch(rng, starts, first, count, earlier=()):
    """From the step `first`, under the `earlier` hills. All walkers share what they lay."""
    x, rows, hills = np.array(starts, float), [[] for _ in starts], list(earlier)
    for step in range(first, first + count + 1):
        biases = [energy(one, hills) for one in x]
        for own, one, bias in zip(rows, x, biases, strict=True):
            own.append((step * STEP, one, bias))
        if step > first and step % PACE == 0:
            tempered = np.exp(-np.array(biases) / (FACTOR - 1) / KT)
            hills += [(step * STEP, *hill) for hill in zip(x, tempered, strict=True)]
        x = np.round(0.9 * x + 0.25 * rng.standard_normal(len(x)), 6)
    return Launch(rows, hills[len(earlier) :])
