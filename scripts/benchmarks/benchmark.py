"""Speed and memory, as ratios within one run. Use a quiet machine.

Run `python -m scripts.benchmarks.benchmark [SECTION...]`; each section rewrites its table in
docs/benchmarks.md. Sweep times leave out compilation and are the best of three. Whole calls
and memory are measured in new processes, without a compilation cache.
"""

import argparse
import functools
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxdrift as jd
from jaxdrift._checks.convergence import ess_and_rhat
from jaxdrift._engine.driver import single_threaded_blas
from scripts.benchmarks import baseline
from scripts.docs.doc_tables import machine, write_table
from scripts.systems import drifts
from scripts.systems.reference_paths import simulate

ROOT = Path(__file__).parents[2]
PAGE = ROOT / "docs" / "benchmarks.md"
GRID = np.arange(20) / 20
PAPER = {"period": 1, "wrapped": False, "sigma": 1, "basis": jd.Fourier()}
BRIDGE = {**PAPER, "dt": 0.1, "method": "bridge", "impute": 49}
Rows = list[list[str]]


@functools.cache
def main_path(duration: int, step: float = 0.1) -> np.ndarray:
    return simulate(drifts.main, duration, step, seed=1)


def seconds(call: Callable[[], Any], repeats: int = 3) -> float:
    def once() -> float:
        start = time.perf_counter()
        jax.block_until_ready(call())
        return time.perf_counter() - start

    return min(once() for _ in range(repeats))


def sweep_time(x: np.ndarray, sweeps: int = 100, **options: Any) -> float:
    """Seconds per sweep of one chain, through the public sweep, in the precision of `fit`."""
    sampler = jd.sampler(x, **{"warmup": 0, **options})
    with jax.enable_x64(True), single_threaded_blas:
        keys = jax.random.split(jax.random.key(0), sweeps)
        run = jax.jit(lambda state: jax.lax.scan(lambda s, k: sampler.step(k, s), state, keys))
        state = run(sampler.init())[0]
        return seconds(lambda: run(state)) / sweeps


@functools.cache
def baseline_sweep() -> float:
    """Seconds per sweep once the walk has left its start at level 1."""
    run = functools.partial(baseline.sample, main_path(500), 0.1, 49)
    run(2)
    return (seconds(lambda: run(500), 1) - seconds(lambda: run(100), 1)) / 400


def least_ess(draws: np.ndarray) -> float:
    """Over the last axis of (draws, quantities)."""
    return float(ess_and_rhat(draws.T[:, None])[0].min())


def in_new_process(*arguments: str) -> tuple[float, float, str]:
    """Seconds, peak gigabytes and output of Python with these arguments."""
    environment = {**os.environ, "JAX_ENABLE_COMPILATION_CACHE": "false"}
    command = [sys.executable, str(Path(__file__).with_name("peak_memory.py")), *arguments]
    start = time.perf_counter()
    done = subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE, text=True)
    *output, peak = done.stdout.splitlines()
    return time.perf_counter() - start, float(peak), "\n".join(output)


def fit_memory(x: np.ndarray, options: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder) / "x.npy", x)
        fit = f"jd.fit(np.load({str(path)!r}), period=1, progress=False, {options})"
        return in_new_process("-c", f"import numpy as np, jaxdrift as jd; {fit}")[1]


def ratio(what: str, top: float, bottom: float, unit: str = "ms") -> list[str]:
    scale = 1000 if unit == "ms" else 1
    measured = " / ".join(
        f"{v:,.0f}" if v >= 100 else f"{v:.3g}" for v in (top * scale, bottom * scale)
    )
    measured += f" {unit}"
    return [what, measured, f"{top / bottom:,.{2 if top < 100 * bottom else 0}f}"]


def bridge() -> Rows:
    x = main_path(500)
    ours = sweep_time(x, **BRIDGE)
    low, high = (sweep_time(x, **BRIDGE | {"basis": jd.Fourier(max_level=n)}) for n in (16, 64))
    longer = sweep_time(main_path(5000), 20, **BRIDGE)
    run = {"chains": 1, "warmup": 500, "draws": 2500, "progress": False}
    gibbs, walk = (
        least_ess(jd.fit(x, jumps=jumps, **BRIDGE, **run).samples["level"].T)
        for jumps in ("gibbs", "walk")
    )
    return [
        ratio("Sweep: baseline / jaxdrift", baseline_sweep(), ours),
        ratio("ESS of the level in 2,500 sweeps: all levels / walk", gibbs, walk, ""),
        ratio("Sweep: 64 levels / 16", high, low),
        ratio("Sweep: T = 5,000 / 500", longer, ours),
    ]


def marginal() -> Rows:
    x, options = simulate(drifts.b1, 200, 0.1, seed=1), {**PAPER, "dt": 0.1, "method": "marginal"}
    fit = functools.partial(jd.fit, x, chains=1, draws=5000, progress=False, **options)
    ours = least_ess(fit().drift(GRID)[0]) / seconds(fit, 1)
    long = simulate(drifts.b1, 10_000, 0.1, seed=2)
    small, large = (sweep_time(long[:n], 500, **options) for n in (10_001, 100_001))
    return [
        ["Least ESS of b1 per second", f"{ours:.0f}", ""],
        ratio("Sweep: 100,000 observations / 10,000", large, small),
    ]


def schauder() -> Rows:
    options = {**PAPER, "dt": 0.001, "method": "continuous"}
    small, large = (
        sweep_time(main_path(200, 0.001), 500, **options | {"basis": jd.Schauder(max_level=n)})
        for n in (9, 11)
    )
    return [ratio("Sweep: 1,024 Schauder functions / 256", large, small)]


def models() -> Rows:
    x = main_path(500, 0.005)
    noisy = x + np.random.default_rng(0).normal(0, 0.005**0.5, len(x))
    options = {"dt": 0.005, "period": 1, "method": "marginal"}
    plain, varying = (sweep_time(x[:40_000], sigma=s, **options) for s in ("constant", "varying"))
    small, large = (sweep_time(noisy[:n], 20, noise="fit", **options) for n in (10_000, 100_000))
    return [
        ratio("Sweep: varying sigma / constant, 40,000 observations", varying, plain),
        ratio("Sweep with noise: 100,000 observations / 10,000", large, small),
    ]


def memory() -> Rows:
    x = main_path(500, 0.005)
    noisy = x + np.random.default_rng(0).normal(0, 0.005**0.5, len(x))
    bridge = "dt=0.1, sigma=1, basis=jd.Fourier(), method='bridge', impute=49, chains=1"
    runs = [
        ("The bridge run", main_path(500), f"{bridge}, warmup=500, draws=2500"),
        ("Ten million dense observations", main_path(1000, 1e-4), "dt=1e-4"),
        ("100,000 noisy observations", noisy, "dt=0.005, noise='fit', warmup=50, draws=50"),
    ]
    rows = [
        [f"Peak memory: {name.lower()}", f"{fit_memory(x, options):.2f} GB", ""]
        for name, x, options in runs
    ]
    fifty, five = (in_new_process("-c", LOOP, str(count))[1] for count in (50, 5))
    return [*rows, ratio("Peak memory: a loop over 50 lengths / 5", fifty, five, "GB")]


LOOP = """
import sys, warnings, numpy as np, jaxdrift as jd
warnings.simplefilter("ignore")
for n in range(int(sys.argv[1])):
    x = np.cumsum(np.random.default_rng(n).normal(0, 0.03, 1000 + n))
    jd.fit(x, dt=0.001, period=1, wrapped=False, method="continuous", progress=False)
"""


BATCH = """
import time, numpy as np, jaxdrift as jd
rng = np.random.default_rng(0)
series = [np.cumsum(rng.normal(0, 0.03, 1000 + n % 50)) for n in range(101)]
options = dict(dt=0.001, period=1, wrapped=False, method="continuous", progress=False)
fit, fit_many = jd.fit, jd.fit_many
times = [time.perf_counter()]
for call in (lambda: fit(series[0], **options), lambda: fit_many(series[1:], **options)):
    call()
    times.append(time.perf_counter())
print(*np.diff(times))
"""


FIRST_READ = """
import sys, time, pandas as pd, jaxdrift as jd
read = jd.read if sys.argv[1] == "jaxdrift" else pd.read_csv
start = time.perf_counter()
read(sys.argv[2])
print(time.perf_counter() - start)
"""


def first_reads(path: Path) -> np.ndarray:
    """Median seconds of `jd.read` and of pandas, taking turns in new processes."""

    def once(reader: str) -> float:
        return float(in_new_process("-c", FIRST_READ, reader, str(path))[2])

    return np.median([[once("jaxdrift"), once("pandas")] for _ in range(9)], axis=0)


def calls() -> Rows:
    first, hundred = map(float, in_new_process("-c", BATCH)[2].split())
    rows = [ratio("`fit_many` of 100 series / first fit of one", hundred, first, "s")]
    with tempfile.TemporaryDirectory() as folder:
        path, rng = Path(folder) / "long.csv", np.random.default_rng(0)
        block = rng.normal(size=100_000).round(5)
        with path.open("w") as file:
            file.write("time,angle\n")
            for start in range(0, 10**7, len(block)):
                file.write(
                    "".join(map("{},{}\n".format, range(start, start + len(block)), block.tolist()))
                )
        ours, theirs = seconds(lambda: jd.read(path)), seconds(lambda: pd.read_csv(path))
        rows.append(ratio("Ten million rows: `jd.read` / `read_csv`", ours, theirs, "s"))
        ours, theirs = first_reads(path)
        rows.append(ratio("The same, as a process's first read", ours, theirs, "s"))
    return rows


VMAP = """
import sys, time, jax, numpy as np, jaxdrift as jd
x = np.cumsum(np.random.default_rng(0).normal(0, 0.03, (1000, 2000)), axis=1)
options = dict(dt=0.001, sigma=1.0, period=1.0, wrapped=False, method="continuous")
options["basis"] = jd.Fourier(max_level=int(sys.argv[2]))
sample, fit_many = jd.sample_posterior, jd.fit_many
start = time.perf_counter()
if sys.argv[1] == "vmap":
    keys = jax.random.split(jax.random.key(0), len(x))
    jax.block_until_ready(jax.jit(jax.vmap(lambda k, x: sample(k, x, **options)))(keys, x))
else:
    fit_many(list(x := x[:100]), progress=False, **options)
print((time.perf_counter() - start) / len(x))
"""


def vmapped_bridge_sweep(series: int = 16, sweeps: int = 50) -> float:
    options = {**BRIDGE, "warmup": 0, "draws": sweeps}
    run = jax.jit(jax.vmap(lambda key, x: jd.sample_posterior(key, x, **options)))
    keys, x = jax.random.split(jax.random.key(0), series), np.tile(main_path(500), (series, 1))
    return seconds(lambda: run(keys, x)) / series / sweeps


def line_gradient() -> list[str]:
    x = jd.simulate(lambda x: 1 - x, np.arange(6298) * 0.02, lambda x: 0.5 * x**0.5, 1.0)

    def likelihood(p: Any) -> Any:
        return jd.log_likelihood(lambda x: p[0] - x, x, dt=0.02, sigma=lambda x: p[1] * x**0.5)

    functions = jax.jit(jax.grad(likelihood)), jax.jit(likelihood)
    times = [seconds(functools.partial(f, np.array([1, 0.5])), 5) for f in functions]
    return ratio("`log_likelihood` on the line, 6,298 rows: gradient / value", *times)


def pure() -> Rows:
    rows = []
    for levels in (16, 32):
        (_, _, theirs), (_, peak, ours) = (
            in_new_process("-c", VMAP, way, str(levels)) for way in ("fit_many", "vmap")
        )
        what = f"A series, {levels} levels: `fit_many` / `jit(vmap(...))`"
        rows.append(ratio(what, float(theirs), float(ours)))
    return [
        *rows,
        ["Peak memory of the last `vmap`", f"{peak:.2f} GB", ""],
        ratio("Bridge sweep: baseline / a series of 16", baseline_sweep(), vmapped_bridge_sweep()),
        line_gradient(),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    sections = {f.__name__: f for f in (bridge, marginal, schauder, models, memory, calls, pure)}
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(sections))
    parser.add_argument("--page", type=Path, default=PAGE)
    flags = parser.parse_args()
    if unknown := set(flags.sections) - set(sections):
        parser.error(f"unknown sections: {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore", jd.JaxdriftWarning)
    print(machine(), jax.devices())
    for name in flags.sections or sections:
        rows = sections[name]()
        print(*(" | ".join(row) for row in rows), sep="\n", flush=True)
        write_table(flags.page, f"speed-{name}", ["What", "Measured", "Ratio"], rows)
    write_table(flags.page, "machine", ["Machine"], [[machine()]])


if __name__ == "__main__":
    main()
