"""Do the default bands cover the truth? Fits of paths simulated independently of the library.

Run `python -m scripts.studies.check_coverage [SECTION...]`; each section rewrites its table in
docs/validation.md.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

import jaxdrift as jd
from scripts.docs.doc_tables import Table
from scripts.studies.calibrate import PAGE
from scripts.studies.compare_priors import GRID, score
from scripts.studies.studies import fit_all, run_sections
from scripts.systems import drifts
from scripts.systems.reference_paths import simulate


def varying_sigma(x: np.ndarray) -> np.ndarray:
    return 2 ** (0.5 * np.sin(2 * np.pi * x))


def paths(drift: Callable[..., Any], step: float, count: int, sigma: Any = 1.0) -> list[np.ndarray]:
    return [simulate(drift, 200, step, 200 + seed, sigma) for seed in range(count)]


def fits(series: list[np.ndarray], step: float, **options: Any) -> list[jd.Posterior]:
    return fit_all(series, dt=step, period=1, **options)


def drift_scores(posts: list[jd.Posterior], drift: Callable[..., Any]) -> np.ndarray:
    return np.mean([score(post, drift(GRID)) for post in posts], axis=0)


def sigma_scores(posts: list[jd.Posterior], truth: Any) -> np.ndarray:
    """The mean relative RMS error of sigma(x), and the coverage of its 90% band."""
    draws = [post.diffusion(GRID).reshape(-1, len(GRID)) / truth for post in posts]
    errors = [np.sqrt(np.mean((ratio.mean(axis=0) - 1) ** 2)) for ratio in draws]
    covered = [abs((ratio < 1).mean(axis=0) - 0.5) <= 0.45 for ratio in draws]
    return np.array([np.mean(errors), np.mean(covered)])


def warned(posts: list[jd.Posterior]) -> str:
    codes = [notice.code for post in posts for notice in post.warnings]
    return ", ".join(f"{codes.count(code)} `{code}`" for code in sorted(set(codes))) or "none"


def defaults() -> Table:
    rows, shares = [], []
    for name, drift in drifts.PAPER.items():
        for step in (0.001, 0.1):
            posts = fits(paths(drift, step, 10), step)
            error, covered = drift_scores(posts, drift)
            shares.append([covered, sigma_scores(posts, 1)[1]])
            marginal = sum(post.summary()["method"] == "marginal" for post in posts)
            cells = [f"{marginal} of 10", f"{error:.3f}", *(f"{s:.0%}" for s in shares[-1])]
            rows.append([name, str(step), *cells])
            print(*rows[-1], warned(posts), flush=True)
    rows.append(["All", "", "", "", *(f"{s:.0%}" for s in np.mean(shares, axis=0))])
    return ["Drift", "Step", "`marginal`", "RMS error", "Drift covered", "Sigma covered"], rows


def varying() -> Table:
    count, rows = 20, []
    cases = [("varies", varying_sigma, "varying")]
    cases += [("constant", np.ones_like, model) for model in ("varying", "constant")]
    for step in (0.005, 0.05):
        for name, sigma, model in cases:
            posts = fits(paths(drifts.main, step, count, sigma), step, sigma=model)
            drift, spread = drift_scores(posts, drifts.main), sigma_scores(posts, sigma(GRID))
            level = [post.samples.get("sigma_level", np.ones(1)).ravel() for post in posts]
            constant = np.mean([np.mean(levels == 1) for levels in level])
            cells = [f"{drift[0]:.3f}", f"{drift[1]:.0%}", f"{spread[0]:.1%}", f"{spread[1]:.0%}"]
            rows.append([name, model, str(step), str(count), *cells, f"{constant:.2f}"])
            print(*rows[-1], warned(posts), flush=True)
    scores = ["Drift error", "Drift covered", "Sigma error", "Sigma covered", "P(constant)"]
    return ["True sigma", "Model", "Step", "Paths", *scores], rows


def noise() -> Table:
    step, rng, rows = 0.005, np.random.default_rng(0), []
    clean = paths(drifts.main, step, 6)
    noisy = [x + rng.normal(0, step**0.5, len(x)) for x in clean]
    for series, size, model in ((clean, 0, 0), (noisy, step**0.5, "fit"), (clean[:2], 0, "fit")):
        posts = fits(series, step, noise=model)
        error, covered = drift_scores(posts, drifts.main)
        found = [
            [post.samples.get(name, np.zeros(1)).mean() for post in posts]
            for name in ("sigma", "noise")
        ]
        ranges = [f"{min(values):.4f} to {max(values):.4f}" for values in found]
        cells = [*ranges, f"{error:.3f}", f"{covered:.0%}", warned(posts)]
        rows.append([f"{size:.4f}", f"`noise={model!r}`", str(len(series)), *cells])
        print(*rows[-1], flush=True)
    scores = ["Sigma", "Noise", "Drift error", "Drift covered", "Warnings"]
    return ["True noise", "Model", "Paths", *scores], rows


if __name__ == "__main__":
    run_sections(__doc__, PAGE, "coverage", defaults, varying, noise)
