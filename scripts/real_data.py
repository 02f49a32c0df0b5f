"""Checks on molecular data, and the comparison of three models of butane.

Run `python scripts/real_data.py --butane FILE --alanine FILE`; it rewrites its tables in
docs/validation.md and docs/sigma-and-noise.md. The files belong to others and are not shipped.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from calibrate import PAGE
from doc_tables import write_table
from scipy.stats import sem

import jaxdrift as jd

TURN = 2 * np.pi
BUTANE_WELLS = np.array([np.pi, 1.15, -1.15])
MODELS = {"constant": {}, "varying": {"sigma": "varying"}, "noisy": {"noise": "fit"}}


def free_energy_error(post: jd.Posterior, x: np.ndarray) -> float:
    """RMS distance from -log histogram, up to a constant, over bins with 100 counts or more."""
    counts, edges = np.histogram(x, 64, (-np.pi, np.pi))
    centres = (edges[1:] + edges[:-1])[counts >= 100] / 2
    return float(
        np.std(post.free_energy(centres).mean(axis=(0, 1)) + np.log(counts[counts >= 100]))
    )


def in_wells(x: np.ndarray) -> np.ndarray:
    return abs((x[:, None] - BUTANE_WELLS + np.pi) % TURN - np.pi) < 0.4


def well_changes(x: np.ndarray) -> int:
    near = in_wells(x)
    return int(np.count_nonzero(np.diff(near.argmax(axis=1)[near.any(axis=1)])))


def describe(name: str, post: jd.Posterior, x: np.ndarray, changes: str = "") -> list[str]:
    summary = post.summary()
    figures = [f"{free_energy_error(post, x):.3f}", f"{summary['sigma']['mean'] ** 2:.2f}"]
    codes = ", ".join(f"`{notice.code}`" for notice in post.warnings) or "none"
    return [name, *figures, f"{summary['ess']:.0f}", f"{summary['rhat']:.3f}", changes, codes]


def molecules(butane: np.ndarray, alanine: Path) -> None:
    series = jd.read(alanine, column="phi")
    post = jd.fit(series, method="bridge")
    rows = [describe("Alanine phi, `bridge`", post, np.asarray(series))]
    post, x = jd.fit(butane, dt=0.2, stride=5, period=TURN, equilibrium=True), butane[::5]
    simulated = np.mean([well_changes(post.simulate(np.arange(len(x)), seed)) for seed in range(4)])
    rows.append(describe("Butane, stride 5", post, x, f"{simulated:.0f} / {well_changes(x)}"))
    print(*rows, sep="\n", flush=True)
    figures = ["Free-energy error (kT)", "sigma² (rad²/ps)", "ESS", "R-hat"]
    write_table(
        PAGE, "molecules", ["Data", *figures, "Well changes: model / data", "Warnings"], rows
    )


def counted_passage(x: np.ndarray) -> str:
    """The mean wait from a moment in the trans well to the next in that gauche well, in ps."""
    trans, gauche, _ = map(np.flatnonzero, in_wells(x).T)
    trans = trans[trans < gauche[-1]]
    return f"{0.2 * np.mean(gauche[np.searchsorted(gauche, trans)] - trans):.0f}"


def trans_lifetime(post: jd.Posterior) -> str:
    """The mean first-passage time from the trans well to the gauche well at +1.15 rad."""
    places = np.array([well["position"]["median"] for well in post.wells()])
    start, end = (np.argmax(np.cos(places - centre)) for centre in BUTANE_WELLS[:2])
    time = next(p["time"] for p in post.passage_times() if (p["from"], p["to"]) == (start, end))
    return f"{time['median']:.0f} ({time['lower']:.0f} to {time['upper']:.0f})"


def butane_models(butane: np.ndarray) -> None:
    """Fit the first quarter of the series, and predict the rest in blocks, for standard errors."""
    seen, held_out = np.split(butane, [len(butane) // 4])
    rows = []
    for stride in (1, 5, 25):
        blocks, scores = np.array_split(held_out[::stride], 15), {}
        for name, options in MODELS.items():
            post = jd.fit(seen, dt=0.2, stride=stride, period=TURN, equilibrium=True, **options)
            scores[name] = np.array([post.log_predictive(block) for block in blocks])
            summary, gain = post.summary(), 1000 * (scores[name] - scores["constant"])
            score, extra = f"{gain.mean():+.1f} ± {sem(gain):.1f}", ""
            if name == "varying":
                extra = f"P(constant) = {summary['probability_sigma_constant']:.2f}"
            elif name == "noisy":
                extra = f"noise {summary['noise']['mean']:.3f} rad"
            codes = ", ".join(f"`{notice.code}`" for notice in post.warnings) or "none"
            figures = [f"{scores[name].mean():.4f}", score * bool(options), trans_lifetime(post)]
            sigma = f"{summary['sigma']['mean'] ** 2:.2f}"
            rows.append([str(stride), name, *figures, sigma, extra, codes])
            print(*rows[-1], sep=" | ", flush=True)
    for name, x in (("the fitted quarter", seen), ("the whole series", butane)):
        rows.append(["1", f"Counted in {name}", "", "", counted_passage(x), "", "", ""])
    header = ["Stride", "Model", "Held-out log density", "Gain per 1,000", "Trans to gauche (ps)"]
    header += ["sigma² (rad²/ps)", "Also", "Warnings"]
    write_table(PAGE.with_name("sigma-and-noise.md"), "butane", header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--butane", type=Path, required=True, help="radians, every 0.2 ps")
    parser.add_argument("--alanine", type=Path, help="a PLUMED file with a column phi")
    parser.add_argument("--skip-models", action="store_true", help="leave out the long comparison")
    flags = parser.parse_args()
    warnings.simplefilter("ignore", jd.JaxdriftWarning)
    butane = np.asarray(jd.read(flags.butane))
    if flags.alanine is not None:
        molecules(butane, flags.alanine)
    if not flags.skip_models:
        butane_models(butane)


if __name__ == "__main__":
    main()
