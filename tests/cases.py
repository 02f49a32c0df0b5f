"""Posteriors built by hand about a known drift, and paths from it, for the other tests."""

import numba
import numpy as np
from scipy.signal import lfilter

from jaxdrift._data.observe import observe
from jaxdrift._model.bases import Fourier, fourier_design
from jaxdrift._model.priors import Prior
from jaxdrift._model.units import standard_units
from jaxdrift._results.draws import Draws


def known(drift, x, dt=None, *, t=None, period=1.0, sigma=1.0, blur=0.0, noise=0.0, **options):
    """Draws scattered by `blur` about the model dX = drift dt + sigma dW, as if fitted to x."""
    data = observe(x, t, dt, period, options.pop("wrapped", None), log=options.pop("log", False))
    units = standard_units(data.values, data.steps, period)
    y = np.arange(2048) / 2048
    position = units.origin + units.length * y
    local = sigma(position) if callable(sigma) else np.full(len(y), sigma)
    size = np.exp(np.log(local).mean())
    g = np.log(local / size)
    force = drift(position) * units.length / local**2 - (np.roll(g, -1) - np.roll(g, 1)) * 1024
    # On the line, only the middle of the ring matters: let the force close up outside it.
    rows = slice(None) if period else abs(y - 0.5) < 0.37
    design, shape = fourier_design(y, 63), options.pop("shape", (2, 20))
    theta = np.linalg.lstsq(design[rows], force[rows], rcond=1e-4)[0]
    rng = np.random.default_rng(0)
    theta = theta + blur * rng.normal(size=(*shape, 63)) / np.arange(1, 64)
    samples = {"level": np.full(shape, 32), "s2": np.ones(shape), "sigma": np.full(shape, size)}
    gamma = None
    if callable(sigma):
        gamma = np.broadcast_to(g @ design[:, :23] / len(y), (*shape, 23)).copy()
        samples["sigma_level"] = np.full(shape, 12)
    if noise:
        samples["noise"] = np.full(shape, noise)
    settings = {"method": "marginal", "sigma": "varying" if callable(sigma) else "constant"}
    equilibrium = options.pop("equilibrium", False)
    return Draws(
        data, units, Fourier(), Prior(), equilibrium, theta, samples, gamma, settings=settings
    )


@numba.njit
def _euler(drift, sigma, low, width, x, steps, fine, seed):
    np.random.seed(seed)  # noqa: NPY002 (numba's own generator)
    path = np.empty(len(steps) + 1)
    path[0] = x
    for row, step in enumerate(steps):
        count = int(np.ceil(step / fine))
        h = step / count
        for _ in range(count):
            cell = int((x - low) / width % 1 * len(drift)) % len(drift)
            x += drift[cell] * h + sigma[cell] * h**0.5 * np.random.randn()  # noqa: NPY002
        path[row + 1] = x
    return path


def path(drift, t, *, sigma=1.0, x0=0.0, fine=1e-4, seed=0, over=(0.0, 1.0)):
    """Euler's scheme at a fine step, for a model that repeats outside the interval `over`."""
    low, width = over[0], over[1] - over[0]
    x = low + width * (np.arange(1 << 16) + 0.5) / (1 << 16)
    sigmas = sigma(x) if callable(sigma) else np.full(len(x), float(sigma))
    return _euler(drift(x), sigmas, float(low), float(width), x0, np.diff(t), fine, seed)


def wavy(x):
    """A sigma that varies by a factor of two."""
    return 2 ** (0.5 * np.sin(2 * np.pi * x + 1))


def relaxing(time, rows, seed=0):
    """An Ornstein-Uhlenbeck path of variance 1, whose relaxation takes `time` rows."""
    kept = np.exp(-1 / time)
    kicks = np.random.default_rng(seed).standard_normal(rows)
    return lfilter([(1 - kept**2) ** 0.5], [1, -kept], kicks)


def hopping(lifetimes, rows, seed=0):
    """The states 0, 1, ... in turn, each held for its own mean number of rows."""
    states = np.arange(3 * rows // min(lifetimes)) % len(lifetimes)
    stays = np.random.default_rng(seed).geometric(1 / np.take(lifetimes, states))
    return np.repeat(states, stays)[:rows]
