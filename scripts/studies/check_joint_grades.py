"""Whether the grades keep their promises in two coordinates.

Run `python -m scripts.studies.check_joint_grades [SECTION ...]`; it rewrites its tables in
docs/validation.md. Errors are as in check_grades, and that of D is the worse of its eigenvalues'.

The criteria: in `held_out`, which is for a final run, there are 20 good answers or more, and 90% of
them keep their promise. In `systems`, the hidden gate's slowest time is never good, and 16 of the
20 true diffusions get a good one.
"""

import time
from collections.abc import Iterator

import numpy as np

import jaxdrift as jd
from scripts.docs.doc_tables import Table
from scripts.studies.check_grades import PAGE, Answer, described, of_records, tabulated, times
from scripts.studies.studies import run_sections
from scripts.systems import joint_systems, record_systems
from scripts.systems import misfit_surfaces as surfaces

BINS = 16
CORRELATED = joint_systems.System(
    lambda x, y: np.cos(2 * x) - 1.5 * np.cos(y),
    np.array([[0.02, 0.07], [0.07, 1]]),
    0.2,
    np.pi,
    2 * np.pi,
)
LONG = joint_systems.System(
    lambda x, y: 2.5 * (x**2 - 1) ** 2 + 2 * (y - x / 2) ** 2, np.diag([1, 0.5]), 0.02, 4.0, None
)


def energy_error(post: jd.JointPosterior, points: np.ndarray) -> float:
    """Over the bins of a long run's histogram, within the range of the fitted one."""
    grid = post.grid(3 * BINS)
    half = (grid[1, 1] - grid[0, 0]) / 2
    counts = np.histogramdd(points, BINS, np.transpose([grid[0, 0] - half, grid[-1, -1] + half]))[0]
    density = np.exp(-np.median(post.free_energy(grid), axis=(0, 1)))
    miss = np.log(
        (density.reshape(BINS, 3, BINS, 3).sum(axis=(1, 3)) + 1e-300) / np.maximum(counts, 1)
    )
    return float(np.cov(miss.ravel(), aweights=counts.ravel(), ddof=0) ** 0.5)


def graded(
    post: jd.JointPosterior, diffusion: float | None, slowest: float, points: np.ndarray
) -> list[Answer]:
    summary = post.summary()
    found = [("F", summary["trust"]["free_energy"]["grade"], energy_error(post, points))]
    if diffusion and summary["diffusion_tensor"]:
        errors = np.log(np.linalg.eigvalsh(summary["diffusion_tensor"]["median"]) / diffusion)
        found.append(("D", summary["trust"]["diffusion"]["grade"], max(errors, key=abs)))
    return [*found, *times(post, slowest)]


def answers(kind: str, seed: int, slowest: float, points: np.ndarray) -> list[Answer]:
    x, start = surfaces.simulate(kind, seed), time.perf_counter()
    post = jd.fit_joint(x, dt=surfaces.STEP, period=surfaces.period_of(kind), progress=False)
    found = graded(post, 1.0 if kind in surfaces.DIFFUSIONS else None, slowest, points)
    rounded = [(*one[:2], round(float(one[2]), 2)) for one in found]
    print(
        kind,
        seed,
        f"{time.perf_counter() - start:.0f} s",
        rounded,
        post.summary()["trust"]["rates"]["reason"],
        flush=True,
    )
    return found


def _on(kind: str, seeds: range) -> list[Answer]:
    truth = surfaces.truth(kind)
    return [one for seed in seeds for one in answers(kind, seed, *truth)]


def tuning() -> Table:
    return tabulated(surfaces.TUNING, [_on(kind, range(1)) for kind in surfaces.TUNING])


def held_out() -> Table:
    return tabulated(surfaces.HELD_OUT, [_on(kind, range(100, 102)) for kind in surfaces.HELD_OUT])


def records() -> Table:
    def fitted(kind: str, seed: int) -> tuple[jd.JointPosterior, list[Answer]]:
        one = record_systems.simulate(kind, 100 + seed, coordinates=2)
        post = jd.fit_joint(one.paths, **one.clock, period=None, progress=False)
        return post, graded(post, one.diffusion, one.slowest, one.points)

    return of_records(1, fitted)


def _true_diffusions(
    system: joint_systems.System, seeds: range, rows: int, **options: int
) -> Iterator[Answer]:
    slowest = joint_systems.slowest_time(system)
    for seed in seeds:
        x = joint_systems.simulate(system, seed, rows)
        post = jd.fit_joint(x, dt=system.step, period=system.period, progress=False, **options)
        print(post.timescales()[0], slowest, post.summary()["trust"]["rates"]["reason"], flush=True)
        yield from times(post, slowest)


def systems() -> Table:
    each = {
        "Hidden gate, on other seeds": _on("Hidden gate", range(100, 110)),
        "True diffusion: W": _on("Plain", range(100, 106)),
        "True diffusion: the torus, 20,000 rows": _true_diffusions(
            joint_systems.TORUS, range(7), 20_000
        ),
        "True diffusion: the plane, 20,000 rows": _true_diffusions(
            joint_systems.PLANE, range(7), 20_000
        ),
    }
    rows = [[name, described(list(found), "slowest")] for name, found in each.items()]
    return ["System", "Slowest time / truth"], rows


def _said(time: dict, truth: float) -> str:
    return (
        "{median:.3g} ({lower:.3g} to {upper:.3g}), {grade}".format(**time) + f"; truth {truth:.3g}"
    )


def hard() -> Table:
    """One path each of three true diffusions."""
    rows = []
    for name, system, count, options in (
        ("Two angles, with D = [[0.02, 0.07], [0.07, 1]]", CORRELATED, 100_000, {"lag": 1}),
        ("A double well, 2,500,000 rows", LONG, 2_500_000, {}),
    ):
        x = joint_systems.simulate(system, 100, count)
        post = jd.fit_joint(x, dt=system.step, period=system.period, progress=False, **options)
        found = _said(post.timescales()[0], joint_systems.slowest_time(system))
        rows.append([name, str(len(post.wells())), f"Slowest time {found}"])
    x = surfaces.simulate("Driven ring", 100, step=0.03)
    post = jd.fit_joint(x, dt=0.03, period=None, progress=False)
    found = "Period {period:.3g} ({lower:.3g} to {upper:.3g})".format(**post.summary()["cycle"])
    error = energy_error(post, surfaces.simulate("Driven ring", 999, 500_000))
    found += f", for 1.57. F is by `{post.summary()['method']}`, and off by {error:.2f} kT"
    rows.append([f"A driven ring: {surfaces.OTHERS['Driven ring']}", str(len(post.wells())), found])
    return ["System", "Wells", "Found"], rows


if __name__ == "__main__":
    run_sections(__doc__ or "", PAGE, "joint-grades", tuning, held_out, records, systems, hard)
