"""Experiments on the continuously observed main example (Sections 4 to 4.4)."""

import time

import numpy as np

import jaxdrift as jd
from scripts.paper.claims import Runs
from scripts.paper.measures import (
    GRID,
    coverage,
    curvature,
    distance,
    error,
    listed,
    mean_of,
    median_of,
    span,
    width,
)
from scripts.paper.study import COVERED, DENSE_STEP, RECOVERED, SCHAUDER, Study, keep_first_legend
from scripts.systems import drifts

BETAS = (0.25, 1.5, 3.0)


def main_example(study: Study) -> None:
    runs, add = study.main, study.claims.add
    with study.figure("main", 3, 2) as axes:
        axes[0, 0].plot(GRID, drifts.main(GRID), color="C3")
        axes[0, 0].set(xlabel="x", ylabel="true drift")
        axes[0, 1].plot(GRID, np.gradient(drifts.main(GRID), GRID), color="C3")
        axes[0, 1].set(xlabel="x", ylabel="its derivative")
        runs.posts[0].plot("data", ax=axes[1])
        runs.posts[0].plot("draws", ax=axes[2, 0], truth=drifts.main)
        runs.posts[0].plot(ax=axes[2, 1], truth=drifts.main)
    limit = RECOVERED * np.std(drifts.main(GRID))
    miss, shares = runs.mean(error), runs.each(coverage)
    measured = f"error {miss:.2f}; coverage {shares.mean():.0%} ({span(shares, '.0%')} by path)"
    add(
        "The main drift is recovered, within its uncertainty",
        f"Error under {limit:.2f}; coverage at least {COVERED:.0%}",
        (measured, miss < limit and shares.mean() >= COVERED),
        runs,
    )
    best = runs.each(lambda post: GRID[np.argmin(post.drift(GRID).std(axis=(0, 1)))])
    add(
        "It is best known near x = 1/3",
        "The posterior sd is least within 0.1 of it, on every path",
        (f"least at {span(best)}", all(abs(best - 1 / 3) < 0.1)),
        runs,
    )


def level_and_scale(study: Study) -> None:
    """The paper's figures come from one path, so they are compared with the range over ours."""
    # High levels are all alike to the data, so with one seed the walks would move in step.
    fits = (
        study.fit([x], DENSE_STEP, "continuous", jumps="walk", seed=seed)
        for seed, x in enumerate(study.dense_paths)
    )
    runs, walks = study.main, Runs([fit.posts[0] for fit in fits])
    with study.figure("chain", 2, 3) as axes:
        walks.posts[0].plot("traces", ax=axes[0], at=[0.1, 1 / 3, 0.7])
        walks.posts[0].plot("levels", ax=axes[1, :2])
        walks.posts[0].plot("jumps", ax=axes[1, 2])
    levels = runs.each(mean_of, "level")
    measured = (
        f"{span(levels, '.1f')}. The paper's walk gives {span(walks.each(mean_of, 'level'), '.1f')}"
        f", with an ESS as low as {walks.ess:.0f}"
    )
    study.claims.add(
        "The mean level is 18",
        "It lies in the range over paths",
        (measured, min(levels) <= 18 <= max(levels)),
        runs,
    )
    means, medians = runs.each(mean_of, "s2"), runs.each(median_of, "s2")
    within = min(means) <= 1.91 <= max(means) and min(medians) <= 1.64 <= max(medians)
    study.claims.add(
        "s² has mean 1.91 and median 1.64",
        "Both lie in the range over paths",
        (f"means {span(means)}; medians {span(medians)}", within),
        runs,
    )


def prior_on_level(study: Study) -> None:
    priors = {
        "C = 0": jd.Prior(c=0),
        "a = b = 5": jd.Prior(a=5, b=5),
        "level 30": jd.Prior(level=30),
    }
    usual, fits = study.main, {name: study.fit_dense(prior=p) for name, p in priors.items()}
    study.compare("hyperparameters", fits)
    flat, level = fits["C = 0"].mean(mean_of, "level"), usual.mean(mean_of, "level")
    study.claims.add(
        "C = 0 visits higher models",
        "The mean level rises by over 1",
        (f"{flat:.1f} against {level:.1f}", flat > level + 1),
        fits["C = 0"],
        usual,
    )
    for name, runs in fits.items():
        moved = np.mean([distance(*pair) for pair in zip(runs.posts, usual.posts, strict=True)])
        ratio = runs.mean(width) / usual.mean(width)
        study.claims.add(
            f"With {name}, the drift is much the same",
            "The mean moves by under 0.3 sd, and the width by under 15%",
            (f"{moved:.2f} sd; {ratio:.2f} times as wide", moved < 0.3 and abs(ratio - 1) < 0.15),
            runs,
            usual,
        )


def fixed_scale(study: Study) -> None:
    small, large = (study.fit_dense(prior=jd.Prior(s2=s2)) for s2 in (0.25, 50))
    usual = study.main
    study.compare("scale", {"s² = 0.25": small, "s² = 50": large, "s² random": usual})
    errors, shares, curvatures = (
        [runs.mean(measure) for runs in (small, usual)] for measure in (error, coverage, curvature)
    )
    measured = (
        f"{curvatures[0] / curvatures[1]:.2f} times the curvature; error {errors[0]:.2f} against "
        f"{errors[1]:.2f}; coverage {shares[0]:.0%} against {shares[1]:.0%}"
    )
    holds = curvatures[0] < curvatures[1] and errors[0] > errors[1] and shares[0] < shares[1] - 0.1
    study.claims.add(
        "s² = 0.25 oversmooths",
        "Against a random s²: less curvature, more error, and coverage 10 points lower",
        (measured, holds),
        small,
        usual,
    )
    wider, rougher = (large.mean(measure) / usual.mean(measure) for measure in (width, curvature))
    measured = f"{wider:.2f} times as wide; {rougher:.1f} times the curvature"
    study.claims.add(
        "s² = 50 widens the band and adds wiggles",
        "Width and curvature each grow by over 5%",
        (measured, min(wider, rougher) > 1.05),
        large,
        usual,
    )


def smoothness(study: Study) -> None:
    free = [study.fit_dense(basis=jd.Fourier(beta)) for beta in BETAS]
    # With beta = 3 at a fixed level, s^2 does not mix within the paper's 2,500 draws.
    fixed = [
        study.fit_dense(basis=jd.Fourier(beta), prior=jd.Prior(level=30), draws=draws)
        for beta, draws in zip(BETAS, (2500, 2500, 12_500), strict=True)
    ]
    _draw_smoothness(study, free, fixed)
    scales = [runs.mean(median_of, "s2") for runs in free]
    study.claims.add(
        "A larger β raises s²",
        f"Its median rises with each of β = {listed(BETAS, 'g')}",
        (listed(scales, ".3g"), all(np.diff(scales) > 0)),
        *free,
    )
    matched = free[1].mean(mean_of, "level")
    for runs, beta, sign, verb in (
        (free[0], BETAS[0], -1, "lowers"),
        (free[2], BETAS[2], 1, "raises"),
    ):
        level = runs.mean(mean_of, "level")
        study.claims.add(
            f"β = {beta:g} {verb} the level",
            f"The mean level moves that way by over 1, against β = {BETAS[1]}",
            (f"{level:.1f} against {matched:.1f}", sign * (level - matched) > 1),
            runs,
            free[1],
        )
    ratio = fixed[0].mean(curvature) / free[0].mean(curvature)
    still, jumping = fixed[0].mean(error), free[0].mean(error)
    measured = f"{ratio:.0f} times the curvature; error {still:.2f} against {jumping:.2f}"
    study.claims.add(
        "With β = 0.25, level 30 is wiggly, and jumps cure that",
        "Level 30 has over twice the curvature, and more error",
        (measured, ratio > 2 and still > jumping),
        fixed[0],
        free[0],
    )
    shares = fixed[2].each(coverage)
    study.claims.add(
        "With β = 3 at level 30, the truth is outside the band except near 1/3",
        "Coverage under 50%",
        (f"coverage {shares.mean():.0%} ({span(shares, '.0%')} by path)", shares.mean() < 0.5),
        fixed[2],
    )


def _draw_smoothness(study: Study, free: list[Runs], fixed: list[Runs]) -> None:
    with study.figure("smoothness", 4, 3, sharey="row") as axes:
        for column, beta, *pair in zip(axes.T, BETAS, free, fixed, strict=True):
            jumping, still = (runs.posts[0] for runs in pair)
            jumping.plot(ax=column[0], truth=drifts.main)
            still.plot(ax=column[1], truth=drifts.main)
            jumping.plot("levels", ax=[None, column[2]])
            scales = [np.log(post.samples["s2"][0]) for post in (jumping, still)]
            column[3].boxplot(scales, tick_labels=["jumps", "level 30"], showfliers=False)
            column[0].set_title(f"β = {beta}, jumps")
            column[1].set_title(f"β = {beta}, level 30")
            column[3].set_ylabel("log s²")
        keep_first_legend(axes)


def schauder(study: Study) -> None:
    hats, waves = study.schauder, study.main
    study.compare("schauder", {"Fourier": waves, "Schauder": hats})
    ratio, share = hats.mean(error) / waves.mean(error), hats.mean(coverage)
    study.claims.add(
        "The Schauder basis does as well",
        f"Error under 1.5 times Fourier's; coverage at least {COVERED:.0%}",
        (f"{ratio:.2f} times the error; coverage {share:.0%}", ratio < 1.5 and share >= COVERED),
        hats,
        waves,
    )


def timings(study: Study) -> None:
    def timed(**options: object) -> tuple[float, Runs]:
        paths = [x[::10] for x in study.dense_paths[:2]]
        study.fit(paths[:1], 10 * DENSE_STEP, "continuous", draws=50, **options)  # to compile
        start = time.process_time()
        runs = study.fit(paths, 10 * DENSE_STEP, "continuous", draws=10_000, **options)
        return time.process_time() - start, runs

    fourier, fixed, hats = timed(), timed(prior=jd.Prior(level=30)), timed(basis=SCHAUDER)
    for text, fast, slow, stated in (
        ("Jumps take 55% of the time of level 30", fourier, fixed, 0.55),
        ("Schauder takes 15% of Fourier's time", hats, fourier, 0.15),
    ):
        share, limit = fast[0] / slow[0], 1.3 * stated
        criterion = f"Under {limit:.0%} of the processor time, for 10,000 draws on two paths"
        study.claims.add(text, criterion, (f"{share:.0%}", share < limit), fast[1], slow[1])
