"""Calibration by simulation of `jd.sample_posterior`, with all replicates in one `vmap`.

Drifts come from the prior, and paths from Euler's scheme in NumPy: that is exactly the model of
either method, so its ranks must be uniform. A row passes if each p-value is above 0.001.

Run `python -m scripts.studies.calibrate_pure`; it rewrites its table in docs/validation.md.
"""

import argparse
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxdrift as jd
from scripts.docs.doc_tables import write_table
from scripts.studies.calibrate import BASIS, GRID, NAMES, PAGE, PRIOR, p_values


class Replicates(NamedTuple):
    """Angles, and the values that made them."""

    x: np.ndarray
    theta: np.ndarray
    level: np.ndarray
    s2: np.ndarray


def replicates(count: int, rows: int, step: float, substeps: int, seed: int = 0) -> Replicates:
    """With sigma = 1 and a period of 1."""
    rng, sizes = np.random.default_rng(seed), np.array(BASIS.sizes)
    level = rng.choice(len(sizes), count, p=0.95**sizes / (0.95**sizes).sum())
    s2, index = PRIOR.b / rng.gamma(PRIOR.a, size=count), np.arange(1, sizes[-1] + 1)
    theta = rng.normal(0, np.sqrt(s2[:, None]) / index) * (index <= sizes[level, None])
    path, h = [rng.random(count)], step / substeps
    for _ in range((rows - 1) * substeps):
        drift = (BASIS.design(path[-1]) * theta).sum(axis=1)
        path.append(path[-1] + rng.normal(drift * h, h**0.5))
    return Replicates(np.array(path[::substeps]).T % 1, theta, level + 1, s2)


def sampled(x: np.ndarray, step: float, **options: Any) -> Any:
    def one(key: jax.Array, x: jax.Array) -> Any:
        model = {"sigma": 1.0, "period": 1.0, "basis": BASIS, "prior": PRIOR}
        return jd.sample_posterior(key, x, dt=step, **model, **options)

    return jax.jit(jax.vmap(one))(jax.random.split(jax.random.key(0), len(x)), x)


def quantities(drift: np.ndarray, level: np.ndarray, s2: np.ndarray) -> np.ndarray:
    scalars = np.stack([np.linalg.norm(drift, axis=-1), level, s2], axis=-1)
    return np.concatenate([drift, scalars], axis=-1)


def row(name: str, truth: Replicates, step: float, **options: Any) -> list[str]:
    draws = sampled(truth.x, step, warmup=200, draws=1000, **options)
    found = quantities(np.asarray(draws.drift(GRID)), draws.level, draws.s2)
    wanted = quantities(truth.theta @ BASIS.design(GRID).T, truth.level, truth.s2)
    return [name, f"{len(truth.x):,}", *(f"{p:.2g}" for p in p_values(found - wanted[:, None]))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000)
    count = parser.parse_args().replicates
    dense, sparse = replicates(count, 2000, 0.002, 1), replicates(count, 100, 0.04, 8)
    rows = [
        row("`continuous`, dense", dense, 0.002),
        row("`bridge`, sparse", sparse, 0.04, method="bridge", impute=7),
        row("`continuous`, sparse", sparse, 0.04),
    ]
    print(*rows, sep="\n")
    write_table(PAGE, "calibration-pure", ["Method", "Replicates", *NAMES[:-1]], rows)


if __name__ == "__main__":
    main()
