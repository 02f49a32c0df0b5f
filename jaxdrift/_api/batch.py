"""Many series at once: on threads, sharded over devices, or on a Dask cluster."""

import contextlib
import inspect
import os
import warnings
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, wait
from itertools import count, islice, repeat
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxdrift._api.fit import fit, fit_joint, observed
from jaxdrift._api.posterior import JointPosterior, Posterior, posterior_of
from jaxdrift._cores import cores
from jaxdrift._data.coordinates import is_pair
from jaxdrift._data.series import Series
from jaxdrift._devices import Threads, devices, platform
from jaxdrift._engine import driver
from jaxdrift._engine.calls import Job, Runner
from jaxdrift._fit.job import fit_job
from jaxdrift._notices import InputError, JaxdriftWarning, listed
from jaxdrift._problem.options import Options
from jaxdrift._progress import progress_bar, silent

Result = Posterior | JointPosterior | Exception
Finished = Generator[tuple[int, Result], None, None]

MOST_CHAINS = 256
"""In hand at once on an accelerator. How many share a call depends on their bytes."""

MOST_SUBMITTED = 2000
"""Series on a cluster at once. It cannot be asked for its size, since it may still be growing."""

QUEUED = 2
"""Series in hand for each core or CPU device: enough that none idles, and no more in memory."""


def _has_two_periods(given: dict[str, Any]) -> bool:
    return isinstance(given.get("period"), list | tuple)


class Task(NamedTuple):
    number: int
    x: Any
    given: dict[str, Any]
    options: Options
    directory: Path | None

    def job(self) -> Job[Result]:
        """The fit, ending in its error if it has one: one series must not stop the others."""
        try:
            observations = observed(
                self.x, self.given, _has_two_periods(self.given) or is_pair(self.x)
            )
            analysis = yield from fit_job(observations, self.options, silent, self.directory)
        except Exception as error:
            return error.with_traceback(None)
        # Without the analysis, whose residuals take several times the memory of the draws.
        return posterior_of(analysis.draws)


def _run(task: Task, runner: Runner) -> Result:
    """An error of the device belongs to the series whose call met it."""
    try:
        return driver.run_job(task.job(), runner)
    except Exception as error:
        return error.with_traceback(None)


def _on_worker(task: Task) -> Result:
    """A cluster's worker has a task for each of its threads, and may share its GPU with others."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    return _run(task, driver.ShardedRunner() if driver.vectorised() else driver.one_by_one)


def _on_threads(tasks: Iterator[Task]) -> Finished:
    """The fits in hand share one worker a core. So none idles while a fit waits for the compiler,
    and the last fit's chains run side by side."""
    running, room = {}, QUEUED * cores()
    # The caller's thread sets the limit: threadpoolctl may ignore any other.
    # Once the workers are shut down, each fit that is still running ends at its next call.
    with driver.single_threaded_blas, Threads(room) as fits, Threads(cores()) as workers:
        while True:
            for task in islice(tasks, room - len(running)):
                running[fits.submit(_run, task, driver.on(workers))] = task.number
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()


def _on_devices(tasks: Iterator[Task], chains: int) -> Finished:
    """Advance many fits together, so that calls of one shape share a vectorised call."""
    on_cpu = platform() == "cpu"
    room = 2 * QUEUED * len(devices()) if on_cpu else max(MOST_CHAINS // chains, 1)
    running: dict[int, tuple[Job[Result], Any]] = {}
    runner = None
    while True:
        running |= {task.number: (task.job(), None) for task in islice(tasks, room - len(running))}
        if not running:
            return
        # Unused slots cost a CPU nothing, and a stack that has to grow is compiled again.
        runner = runner or driver.ShardedRunner(least_width=len(running) * chains if on_cpu else 1)
        wanted = {}
        for number, (job, outcomes) in running.items():
            errors = [one for one in outcomes or () if isinstance(one, Exception)]
            try:
                with jax.enable_x64(True), driver.single_threaded_blas:
                    wanted[number] = job.throw(errors[0]) if errors else job.send(outcomes)
            except StopIteration as stop:
                yield number, stop.value
        with jax.enable_x64(True):
            results = iter(runner.each([call for calls in wanted.values() for call in calls]))
        running = {i: (running[i][0], [next(results) for _ in wanted[i]]) for i in wanted}


def _on_cluster(tasks: Iterator[Task], client: Any) -> Finished:
    try:
        import distributed
    except ImportError as error:
        raise InputError('client= needs Dask: install jaxdrift with its "dask" extra.') from error
    with contextlib.ExitStack() as stack:
        if isinstance(client, str):
            try:
                client = stack.enter_context(distributed.Client(client, set_as_default=False))
            except (OSError, ValueError) as error:
                raise InputError(f"No Dask scheduler answers at {client}: {error}") from error
        if not isinstance(client, distributed.Client):
            raise InputError(f"client must be a Dask client or an address, not {client!r}.")
        running = {}
        arrivals = distributed.as_completed(loop=client.loop)
        stack.callback(lambda: client.cancel(list(running)))

        def submit() -> None:
            for task in islice(tasks, MOST_SUBMITTED - len(running)):
                # A closure keeps Dask from looking inside the task. A lost worker's task is rerun.
                future = client.submit(lambda task=task: _on_worker(task), pure=False)
                running[future] = task.number
                arrivals.add(future)

        submit()
        for future in arrivals:
            try:
                result = future.result()
            except Exception as error:
                result = error
            yield running.pop(future), result
            submit()


def fit_each(
    series: Iterable[Any],
    given: dict[str, Any],
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    times: Iterable[Any] | None = None,
    numbers: Iterable[int] | None = None,
) -> Finished:
    """Each series' number and result, as it finishes. Only a few are taken from `series` ahead.

    The `numbers`, which also name their checkpoints, count from 0 by default.
    """
    inspect.signature(fit_joint if _has_two_periods(given) else fit).bind(None, **given)
    options = Options.of_call(given)
    root = None if checkpoint is None else Path(checkpoint).absolute()
    tasks = (
        Task(number, x, {**given, "t": t}, options, root and root / f"series-{number}")
        for number, x, t in zip(numbers or count(), series, times or repeat(None), strict=False)
    )
    if client is not None:
        return _on_cluster(tasks, client)
    return _on_devices(tasks, options.chains) if driver.vectorised() else _on_threads(tasks)


def _listed(series: Iterable[Any], times: Any) -> tuple[list[Any], list[Any]]:
    if isinstance(series, Series | str) or not isinstance(series, Iterable):
        raise InputError("fit_many takes a list of series. For one series, call fit.")
    if hasattr(series, "columns"):
        series = [series.iloc[:, i] for i in range(series.shape[1])]  # pyright: ignore
    series = list(series)
    if series and all(isinstance(x, float | int | np.number) for x in series):
        raise InputError("fit_many takes a list of series, not of numbers. For one, call fit.")
    if not (isinstance(times, list | tuple) and times and not np.isscalar(times[0])):
        times = [times] * len(series)
    if len(times) != len(series):
        raise InputError(f"t has {len(times)} entries for {len(series)} series. Give one each.")
    return series, list(times)


def fit_many(
    series: Iterable[Any],
    *,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
    **options: Any,
) -> list[Any]:
    """Fit each series by itself, sharing compiled code and the devices present.

    Each result is that of `fit` with the same options, whatever the order or the grouping.

    Args:
        series: The series, of any lengths. Each is anything that `fit` takes. With two periods, as
            in `period=(360, None)`, or two columns from `read`, it is fitted as by `fit_joint`.
        client: A Dask client or scheduler address, to run on a cluster.
        checkpoint: A directory. Repeating an interrupted call resumes from it.
        progress: Show a progress bar.
        **options: As for `fit`. `t` is one array for all the series, or a list with one each.

    Returns:
        For each series, its posterior or else the error that stopped it.

    Warns:
        JaxdriftWarning: Once for each failed series, and once for each kind of doubt.
    """
    series, times = _listed(series, options.get("t"))
    finished = fit_each(series, options, client, checkpoint, times)
    found: dict[int, Result] = {}
    with progress_bar(progress, "Fitting", True) as watch, contextlib.closing(finished):
        watch("Fitting", 0, len(series))
        for index, result in finished if series else ():
            found[index] = result
            watch("Fitting", len(found), len(series))
    results = [found[index] for index in range(len(series))]
    for message in _messages(results):
        warnings.warn(message, JaxdriftWarning, stacklevel=2)
    return results


def _messages(results: list[Result]) -> Iterator[str]:
    doubted: dict[str, list[int]] = {}
    for index, result in enumerate(results):
        if isinstance(result, Exception):
            yield f"The series at index {index} was not fitted: {result}"
        else:
            for code in dict.fromkeys(result._draws.codes):
                doubted.setdefault(code, []).append(index)
    for code, indices in doubted.items():
        shown = listed([str(index) for index in indices])
        yield f"{code}: {len(indices)} series (index {shown}). See each posterior's warnings."
