"""Whether the grades keep their promises on series that are no diffusion, or are oddly recorded.

Run `python -m scripts.studies.check_grades [SECTION ...]`; it rewrites its tables in
docs/validation.md.

An answer's error is taken on the scale of its grade's promise: a factor for D and for times, and
kT for the free energy, as a root mean square over where the values lie. The criteria are that at
least 90% of the good answers, and of the rough ones, are within their promise; that no good one is
off by twice that; and that the gated barrier and the daily cycle never get good rates. Of the 60
`sound` records, at most 3 get a warning about how they were made.
The section `held_out` is for a final run: tune on `tuning` alone.
"""

import itertools
import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import lfilter

import jaxdrift as jd
from scripts.docs.doc_tables import Table
from scripts.studies.studies import fit_all, run_sections
from scripts.systems import record_systems
from scripts.systems.misfit_systems import DIFFUSIONS, HELD_OUT, STEP, TUNING, simulate, truth

PAGE = Path(__file__).parents[2] / "docs" / "validation.md"
PATHS, RECORDS, BINS = 5, 3, 40
OF_THE_RECORD = {
    *("copies", "breaks", "clipped", "hard_edge", "search_range", "paths_differ", "not_steady")
}
PROMISES = {
    "F": {"good": 0.5, "rough": 1.5},
    "D": {"good": np.log(1.3), "rough": np.log(3)},
    "slowest": {"good": np.log(1.5), "rough": np.log(4)},
    "states": {"good": np.log(1.5), "rough": np.log(4)},
}

Answer = tuple[str, str, float]
"""Its name, grade and error."""


def energy_error(post: jd.Posterior, values: np.ndarray) -> float:
    counts, edges = np.histogram(values, BINS, tuple(post.grid(2)))
    points = edges[:-1, None] + np.diff(edges)[:, None] * np.array([0.2, 0.5, 0.8])
    fitted = np.median(post.density(points), axis=(0, 1)).mean(axis=1)
    miss = np.log((fitted + 1e-300) / np.maximum(counts, 1))
    return float(np.cov(miss, aweights=counts, ddof=0) ** 0.5)


def chain_time(states: list[dict[str, Any]]) -> float:
    """The slowest time of a chain of states with these lifetimes, with hops to neighbours only."""
    share, life = (
        np.array([s[key]["median"] for s in states]) for key in ("population", "lifetime")
    )
    links = np.eye(len(states), len(states) - 1) + np.eye(len(states), len(states) - 1, -1)
    flux = np.diag(np.linalg.lstsq(links, share / life)[0].clip(1e-12), 1)
    rates = (flux + flux.T) / share[:, None]
    return 1 / np.sort(np.linalg.eigvals(np.diag(rates.sum(axis=1)) - rates).real)[1]


def answers(
    post: jd.Posterior, diffusion: float | None, slowest: float, values: np.ndarray
) -> Iterator[Answer]:
    summary = post.summary()
    yield "F", summary["trust"]["free_energy"]["grade"], energy_error(post, values)
    if diffusion:
        error = np.log(summary["diffusion_coefficient"]["median"] / diffusion)
        yield "D", summary["trust"]["diffusion"]["grade"], error
    yield from times(post, slowest)


def times(post: jd.Posterior | jd.JointPosterior, slowest: float) -> Iterator[Answer]:
    found = next(iter(post.timescales()), {"grade": "unusable", "median": np.nan})
    yield "slowest", found["grade"], np.log(found["median"] / slowest)
    if states := post.states():
        grade = max((state["grade"] for state in states), key=["good", "rough", "unusable"].index)
        yield "states", grade, np.log(chain_time(states) / slowest)


def described(found: list[Answer], name: str) -> str:
    """How often each grade was given, and the span of the usable answers' errors."""
    own = [(grade, error) for answer, grade, error in found if answer == name]
    errors = [error for grade, error in own if grade != "unusable"]
    counts = ", ".join(f"{n} {grade}" for grade, n in sorted(Counter(g for g, _ in own).items()))
    if not errors:
        return counts
    if name == "F":
        return f"{counts}: {max(errors):.2f}"
    return f"{counts}: {np.exp(min(errors)):.2f} to {np.exp(max(errors)):.2f}"


def tabulated(kinds: dict[str, str], each: list[list[Answer]]) -> Table:
    """From the answers on each kind."""
    rows = [
        [kind, dynamics, *(described(found, name) for name in PROMISES)]
        for (kind, dynamics), found in zip(kinds.items(), each, strict=True)
    ]
    everything, kept = [answer for found in each for answer in found], []
    for grade in ("good", "rough"):
        shares = [abs(error) / PROMISES[name][grade] for name, g, error in everything if g == grade]
        kept.append(f"{sum(share <= 1 for share in shares)} of {len(shares)} {grade}")
        if grade == "good":
            kept[0] += f" (the worst at {max(shares):.1f} of its promise)"
    rows.append(["**Within their promise**", ", ".join(kept), *[""] * len(PROMISES)])
    header = ["Kind", "Dynamics", "F (kT, worst)", "D / truth", "Slowest time / truth"]
    return [*header, "The same, from the states"], rows


def study(kinds: dict[str, str]) -> Table:
    each = []
    for kind in kinds:
        slowest, values = truth(kind)
        each.append([])
        for seed in range(PATHS):
            x, start = simulate(kind, seed), time.perf_counter()
            post = jd.fit(x, dt=STEP, period=None, progress=False)
            own = list(answers(post, DIFFUSIONS.get(kind), slowest, values))
            seconds = time.perf_counter() - start
            print(kind, seed, f"{seconds:.0f} s", [(*a[:2], round(float(a[2]), 2)) for a in own])
            each[-1] += own
    return tabulated(kinds, each)


def tuning() -> Table:
    return study(TUNING)


def held_out() -> Table:
    return study(HELD_OUT)


def of_records(count: int, fitted: Callable[[str, int], tuple[Any, list[Answer]]]) -> Table:
    """From the posterior and the answers for each kind of record and seed."""
    each, named = [], []
    for kind in record_systems.KINDS:
        posts, found = zip(*(fitted(kind, seed) for seed in range(count)), strict=True)
        each.append([answer for own in found for answer in own])
        codes = Counter(w.code for post in posts for w in post.warnings)
        named.append(", ".join(f"{n} `{code}`" for code, n in codes.most_common()))
        print(kind, named[-1], [(*a[:2], round(float(a[2]), 2)) for a in each[-1]], flush=True)
    (kind, _, *header), rows = tabulated(record_systems.KINDS, each)
    rows = [[*row, codes] for row, codes in zip(rows, [*named, ""], strict=True)]
    return [kind, "Record", *header, "Warnings"], rows


def records() -> Table:
    def fitted(kind: str, seed: int) -> tuple[jd.Posterior, list[Answer]]:
        one = record_systems.simulate(kind, 100 + seed)
        post = jd.fit(one.paths, **one.clock, period=None, progress=False)
        return post, list(answers(post, one.diffusion, one.slowest, one.points))

    return of_records(RECORDS, fitted)


def sound() -> Table:
    rows = []
    for clock in record_systems.CLOCKS:
        codes, grades = [], Counter()
        for system, paths in itertools.product(record_systems.SOUND, record_systems.PATHS):
            post = jd.fit(**record_systems.sound(system, clock, paths, 100), progress=False)
            codes.append({w.code for w in post.warnings})
            trust = {name: one["grade"] for name, one in post.summary()["trust"].items()}
            grades.update(name for name, grade in trust.items() if grade == "good")
            print(system, clock, paths, codes[-1], trust, flush=True)
        counts = (
            len(codes),
            sum(bool(own & OF_THE_RECORD) for own in codes),
            sum(bool(own - OF_THE_RECORD) for own in codes),
            grades["free_energy"],
            grades["diffusion"],
        )
        rows.append([clock.capitalize(), *map(str, counts)])
    header = ["Clock", "Records", "With a warning about the record", "With another warning"]
    return [*header, "Good F", "Good D"], rows


def one_well() -> Table:
    """True diffusions in one well, from 40 to 4,000 relaxation times long, should get no states."""
    rng, series = np.random.default_rng(0), []
    for rows in np.geomspace(5, 500, 40):
        kept = np.exp(-1 / rows)
        series.append(lfilter([(1 - kept**2) ** 0.5], [1, -kept], rng.standard_normal(20_000)))
    # Half are seen through a curved scale, which skews the well and makes D vary.
    series[::2] = [np.exp(0.3 * x) for x in series[::2]]
    posts = fit_all(series, dt=1, period=None)
    doubted = [
        p for p in posts if {"misfit", "cycle", "hidden_states"} & {w.code for w in p.warnings}
    ]
    counts = sum(bool(post.states()) for post in posts), len(doubted)
    return ["Diffusions", "With states", "With a warning of misfit or of a cycle"], [
        [str(len(posts)), *map(str, counts)]
    ]


if __name__ == "__main__":
    run_sections(__doc__, PAGE, "grades", tuning, held_out, records, sound, one_well)
