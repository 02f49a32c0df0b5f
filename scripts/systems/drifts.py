"""The drifts that the scripts and tests share. All have period 1 and accept NumPy or JAX arrays."""

from typing import Any

import numpy as np


def _namespace(x: Any) -> Any:
    return x.__array_namespace__() if hasattr(x, "__array_namespace__") else np


def main(x: Any) -> Any:
    """The paper's main example, Hoelder continuous of order 1.5."""
    xp, x = _namespace(x), x % 1
    left = 2 / 7 - x - 2 / 7 * xp.sign(1 - 3 * x) * xp.abs(1 - 3 * x) ** 1.5
    return 12 * (xp.where(x < 2 / 3, left, 2 / 7 * (x - 1)) + 0.05)


def b1(x: Any) -> Any:
    return 8 * _namespace(x).sin(4 * np.pi * x)


def b2(x: Any) -> Any:
    xp, x = _namespace(x), x % 1
    return xp.where(x < 0.5, 200 * x * (1 - 2 * x) ** 3, -400 / 3 * (1 - x) * (2 * x - 1) ** 3)


def b3(x: Any) -> Any:
    xp, x = _namespace(x), x % 1
    return xp.where((x >= 0.25) & (x <= 0.75), -8 * xp.sin(np.pi * (4 * x - 1)), 0.0)


def torsion(x: Any) -> Any:
    """Three unequal wells, like a dihedral angle."""
    xp, angle = _namespace(x), 2 * np.pi * x
    return -3 * xp.sin(angle) - 2 * xp.sin(2 * angle) - 12 * xp.sin(3 * angle)


def bump(x: Any) -> Any:
    """A steady rotation with one narrow obstacle, like a phase oscillator's."""
    xp = _namespace(x)
    return 2 - 7 * xp.exp(8 * (xp.cos(2 * np.pi * (x - 0.37)) - 1))


def ratchet(x: Any) -> Any:
    """The force of a rounded sawtooth potential: two plateaus."""
    xp = _namespace(x)
    return 4 * xp.tanh(5 * (xp.sin(2 * np.pi * (x - 0.11)) - 0.5)) + 1


def weak(x: Any) -> Any:
    """A force that 200 time units can barely detect."""
    return 0.4 * _namespace(x).sin(2 * np.pi * x + 1)


PAPER = {"main": main, "b1": b1, "b2": b2, "b3": b3}
OTHERS = {"torsion": torsion, "bump": bump, "ratchet": ratchet, "weak": weak}
