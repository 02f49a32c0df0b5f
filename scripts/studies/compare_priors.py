"""Compare the priors on the paper's drifts and four others, to justify the default.

Run `python -m scripts.studies.compare_priors`; it rewrites its table in docs/model.md.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np

import jaxdrift as jd
from scripts.docs.doc_tables import write_table
from scripts.systems import drifts
from scripts.systems.reference_paths import simulate

PAGE = Path(__file__).parents[2] / "docs" / "model.md"
GRID = np.arange(100) / 100
STEP = 0.02
MODELS = {
    "The paper's": (jd.Fourier(), jd.Prior()),
    "Fitted beta": (jd.Fourier("fit"), jd.Prior()),
    "Horseshoe": (jd.Fourier(), jd.Prior(tails="horseshoe")),
    "Fitted beta and horseshoe": (jd.Fourier("fit"), jd.Prior(tails="horseshoe")),
}


def score(post: jd.Posterior, truth: np.ndarray) -> tuple[float, float]:
    """RMS error of the mean, and the share of the grid that the 90% band covers."""
    lower, upper = post.band(GRID, 0.9)
    error = np.sqrt(np.mean((post.mean(GRID) - truth) ** 2))
    return float(error), float(np.mean((lower <= truth) & (truth <= upper)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paths", type=int, default=4)
    paths = parser.parse_args().paths
    warnings.simplefilter("ignore", jd.JaxdriftWarning)
    cases = drifts.PAPER | drifts.OTHERS
    scores = {name: [] for name in MODELS}
    for case, drift in cases.items():
        long = [simulate(drift, 200, STEP, seed=100 + seed) for seed in range(paths)]
        series = long + [path[: len(path) // 8] for path in long]
        for name, (basis, prior) in MODELS.items():
            options = {"dt": STEP, "period": 1, "wrapped": True, "progress": False}
            run = {"method": "marginal", "chains": 1, "warmup": 100, "draws": 600}
            posts = jd.fit_many(series, basis=basis, prior=prior, **options, **run)
            scores[name].append([score(post, drift(GRID)) for post in posts])
            print(case, name, np.mean(scores[name][-1], axis=0).round(3), flush=True)
    paper = np.array(scores["The paper's"])[..., 0]
    rows = []
    for name, found in scores.items():
        error, coverage = np.moveaxis(np.array(found), -1, 0)
        log_ratio = np.log(error / paper)
        ratios = [f"{ratio:.2f}" for ratio in np.exp([*log_ratio.mean(axis=1), log_ratio.mean()])]
        rows.append([name, *ratios, f"{coverage.mean():.0%}", f"{coverage.mean(axis=1).min():.0%}"])
        print(*rows[-1])
    write_table(PAGE, "priors", ["Prior", *cases, "All", "Coverage", "Worst drift's"], rows)


if __name__ == "__main__":
    main()
