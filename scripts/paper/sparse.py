"""Experiments on discrete observations (Sections 4.5 to 4.7)."""

from functools import cache, partial

import numpy as np

import jaxdrift as jd
from scripts.paper.claims import Finding, Runs
from scripts.paper.measures import GRID, coverage, distance, error, listed, median_of, width
from scripts.paper.study import (
    COVERED,
    FOURIER,
    RECOVERED,
    SCHAUDER,
    SPARSE_PATHS,
    Study,
    keep_first_legend,
    titled,
)
from scripts.systems import drifts

HALF_RUN = {"warmup": 250, "draws": 1250}
"""For the longest bridges, which at the paper's length would take most of the script's time."""


def augmentation(study: Study) -> None:
    paths = [x[::50] for x in study.dense_paths[:SPARSE_PATHS]]
    fit = partial(study.fit, paths, 0.05, basis=SCHAUDER)
    euler, imputed = fit("continuous"), fit("bridge", impute=49)
    dense = Runs(study.schauder.posts[:SPARSE_PATHS])
    titles = "step 0.05, no imputation", "step 0.05, 49 imputed", "step 0.001"
    study.compare("augmentation", dict(zip(titles, (euler, imputed, dense), strict=True)))
    least, covered = dense.mean(error), dense.mean(coverage)

    def described(runs: Runs) -> str:
        miss, share = runs.mean(error), runs.mean(coverage)
        return f"error {miss:.2f}, coverage {share:.0%} ({least:.2f}, {covered:.0%} if dense)"

    def unbiased(runs: Runs) -> Finding:
        return described(runs), runs.mean(error) < 1.5 * least and runs.mean(coverage) >= COVERED

    study.claims.add(
        "Step 0.05 is biased if treated as continuous",
        f"Error over 1.5 times the dense paths'; coverage under {COVERED:.0%}",
        (described(euler), euler.mean(error) > 1.5 * least and euler.mean(coverage) < COVERED),
        euler,
        dense,
    )
    study.claims.add_imputed(
        "Imputation removes that bias",
        f"Error under 1.5 times the dense paths'; coverage at least {COVERED:.0%}",
        unbiased,
        [imputed],
        lambda: [fit("marginal")],
        dense,
    )


def horizon_and_step(study: Study) -> None:
    paths = study.paths(SPARSE_PATHS, 500, 0.1)

    @cache
    def fit(method: str, duration: int, every: int) -> Runs:
        parts = [x[: len(x) * duration // 500 + 1 : every] for x in paths]
        # Step 0.2 also serves the claim about mixing, which needs the whole run.
        length = {} if every == 2 else HALF_RUN
        options = {"impute": 50 * every - 1, **length} if method == "bridge" else {}
        return study.fit(parts, 0.1 * every, method, basis=SCHAUDER, **options)

    def fits(method: str, designs: list[tuple[int, int]]) -> list[Runs]:
        return [fit(method, *design) for design in designs]

    def narrowing(*row: Runs) -> Finding:
        widths = [runs.mean(width) for runs in row]
        return f"widths {listed(widths)}", all(np.diff(widths) < 0)

    longer, denser = [(50, 1), (200, 1), (500, 1)], [(500, 10), (500, 2), (500, 1)]
    panels = {f"T = {t}, step 0.1": fit("bridge", t, every) for t, every in longer}
    panels |= {f"step {0.1 * every:g}, T = 500": fit("bridge", t, every) for t, every in denser}
    study.compare("horizon", panels, rows=2)
    for text, over, designs in (
        ("T grows", "T = 50, 200, 500", longer),
        ("the step falls", "steps 1, 0.2, 0.1", denser),
    ):
        study.claims.add_imputed(
            f"Bands narrow as {text}",
            f"The width falls over {over}",
            narrowing,
            fits("bridge", designs),
            partial(fits, "marginal", designs),
        )
    few = study.fit([x[::2] for x in paths], 0.2, "bridge", basis=SCHAUDER, impute=24)
    _mixing(study, {25: few, 100: fit("bridge", 500, 2)})


def _mixing(study: Study, fits: dict[int, Runs]) -> None:
    with study.figure("mixing", 2, 3, sharey="col") as axes:
        for row, (points, runs) in zip(axes, fits.items(), strict=True):
            runs.posts[0].plot("traces", ax=row, at=[0.1, 1 / 3, 0.7])
            row[1].set_title(titled(f"{points} points per observation", runs))
    few, many = (
        np.mean([summary["convergence"]["drift"]["ess"] for summary in runs.summaries])
        for runs in fits.values()
    )
    study.claims.add(
        "100 points per observation mix as well as 25",
        "The drift's ESS is over half as large",
        (f"{many:.0f} against {few:.0f}", many > few / 2),
        *fits.values(),
    )


def gallery(study: Study) -> None:
    names = ("b1", "b2", "b3")
    with study.figure("gallery", 4, 3, sharey="col") as axes:
        for name, column in zip(names[: 1 if study.quick else None], axes.T, strict=False):
            _gallery_drift(study, name, column)
        keep_first_legend(axes)


def _gallery_drift(study: Study, name: str, column: np.ndarray) -> None:
    truth, bases = drifts.PAPER[name], {"Fourier": FOURIER, "Schauder": SCHAUDER}
    fit = partial(study.fit, study.paths(SPARSE_PATHS, 200, 0.1, truth), 0.1)
    bridges = [fit("bridge", basis=basis, impute=49) for basis in bases.values()]
    exact = [fit("marginal", basis=basis) for basis in bases.values()]
    titles = [f"{name}: {basis}, {how}" for how in ("bridges", "marginal") for basis in bases]
    for ax, title, runs in zip(column, titles, bridges + exact, strict=True):
        runs.posts[0].plot(ax=ax, truth=truth)
        ax.set_title(titled(title, runs))
    limit = RECOVERED * np.std(truth(GRID))

    def recovered(runs: Runs) -> Finding:
        miss, share = runs.mean(error, truth), runs.mean(coverage, truth)
        return f"error {miss:.2f}; coverage {share:.0%}", miss < limit and share >= COVERED

    for basis, imputed, marginal in zip(bases, bridges, exact, strict=True):
        study.claims.add_imputed(
            f"The {basis} basis recovers {name} at step 0.1",
            f"Error under {limit:.2f}; coverage at least {COVERED:.0%}",
            recovered,
            [imputed],
            partial(list, [marginal]),
        )


def butane(study: Study) -> None:
    """As in the paper, 4,000 angles at steps of 1 ps, in a unit of time that makes sigma one.

    The marginal method stands in for 99 imputed points: it is their limit, and they stall here.
    """
    if study.butane is None:
        print("No --butane file was given, so that comparison is left out.")
        return
    x = np.asarray(jd.read(study.butane))[::5][:4000] / (2 * np.pi) % 1
    fit = partial(study.fit, [x], method="marginal", wrapped=True)
    step = fit(1, sigma="constant").posts[0].samples["sigma"].mean() ** 2
    fits = fit(step), fit(step, prior=jd.GaussianPrior(eta=0.02, kappa=0, p=2))
    ours, theirs = (runs.posts[0] for runs in fits)
    with study.figure("butane", 2, 3) as axes:
        ours.plot(ax=axes[0, 0], level=0.68, label="hierarchical")
        theirs.plot(ax=axes[0, 0], level=0.68, label="Gaussian", color="C1")
        ours.plot("data", ax=[None, axes[0, 1]])
        ours.plot("traces", ax=axes[0, 2], at=[0.5])
        ours.plot("levels", ax=axes[1, :2])
        ours.plot("scale", ax=axes[1, 2])
    apart, s2 = distance(theirs, ours), median_of(ours, "s2")
    barrier = np.linspace(-0.08, 0.08, 17)
    ratio = width(ours, barrier) / width(theirs, barrier)
    for text, criterion, finding in (
        ("the two priors' means agree", "Under 1 sd apart", (f"{apart:.1f} sd apart", apart < 1)),
        ("s² is far above 0.51", "Its median is over 1,000", (f"median {s2:,.0f}", s2 > 1000)),
        (
            "the hierarchical band is wider where data are few",
            "Over 1.2 times as wide, within 0.08 turns of the highest barrier",
            (f"{ratio:.1f} times as wide", ratio > 1.2),
        ),
    ):
        study.claims.add(f"Butane: {text}", criterion, finding, *fits, by_marginal=True)
