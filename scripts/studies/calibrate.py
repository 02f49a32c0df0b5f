"""Calibration by simulation (Talts et al., 2018) of the marginal method on sparse angles.

Each replicate draws a drift from the prior, simulates it with code independent of the library,
and ranks the truth among the posterior draws. Right ranks are uniform. The continuous method on
the same data is the control that must fail.

Run `python -m scripts.studies.calibrate`; it rewrites its table in docs/validation.md.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from scipy.stats import kstest

import jaxdrift as jd
from scripts.docs.doc_tables import write_table
from scripts.systems.reference_paths import simulate

PAGE = Path(__file__).parents[2] / "docs" / "validation.md"
BASIS, PRIOR = jd.Fourier(beta=0.5, max_level=4), jd.Prior(a=5, b=25)
GRID = np.array([0.1, 0.4, 0.7])
NAMES = [*(f"drift at {x}" for x in GRID), "drift's norm", "level", "s2", "sigma"]
STEP, DURATION = 0.04, 16
TIES_SEED = 2**32
"""No replicate's. With the stream that drew the true levels, their ranks could not be uniform."""


def replicate(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Angles, and the true values of NAMES. Sigma's prior is nearly flat, so it is not drawn."""
    rng, sizes = np.random.default_rng(seed), np.array(BASIS.sizes)
    level = rng.choice(len(sizes), p=0.95**sizes / (0.95**sizes).sum())
    s2, index = PRIOR.b / rng.gamma(PRIOR.a), np.arange(1, sizes[-1] + 1)
    theta = rng.normal(0, np.sqrt(s2) / index) * (index <= sizes[level])
    path = simulate(lambda x: BASIS.design(x) @ theta, DURATION, STEP, seed)
    drift = BASIS.design(GRID) @ theta
    return path % 1, np.array([*drift, np.linalg.norm(drift), level + 1, s2, 1])


def errors(replicates: int, method: str) -> np.ndarray:
    """Each draw of each of NAMES, less the truth: (replicates, draws, names)."""
    found = []
    for seed, (x, truth) in enumerate(map(replicate, range(replicates))):
        run = {"method": method, "warmup": 100, "draws": 300, "seed": seed, "progress": False}
        post = jd.fit(x, dt=STEP, period=1, wrapped=True, basis=BASIS, prior=PRIOR, **run)
        drift = post.drift(GRID)
        scalars = [np.linalg.norm(drift, axis=-1), *(post.samples[name] for name in NAMES[-3:])]
        found.append(np.dstack([drift, *scalars]).reshape(-1, len(NAMES)) - truth)
    return np.array(found)


def ranks(errors: np.ndarray) -> np.ndarray:
    """Of the truth among the draws, with ties broken at random."""
    ties = np.random.default_rng(TIES_SEED).random((len(errors), 1)) * (errors == 0).mean(axis=1)
    return (errors < 0).mean(axis=1) + ties


def p_values(errors: np.ndarray) -> np.ndarray:
    """For each of NAMES, the Kolmogorov-Smirnov p-value of its ranks against the uniform."""
    return kstest(ranks(errors), "uniform").pvalue


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100)
    count = parser.parse_args().replicates
    warnings.simplefilter("ignore", jd.JaxdriftWarning)
    rows = [
        [f"`{method}`", str(count), *(f"{p:.2g}" for p in p_values(errors(count, method)))]
        for method in ("marginal", "continuous")
    ]
    print(*rows, sep="\n")
    write_table(PAGE, "calibration", ["Method", "Replicates", *NAMES], rows)


if __name__ == "__main__":
    main()
