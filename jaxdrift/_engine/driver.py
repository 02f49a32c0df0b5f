"""Run one fit's calls: on threads, or sharded over devices."""

import threading
from collections import defaultdict
from collections.abc import Hashable
from contextlib import ExitStack
from functools import cached_property
from typing import TypeVar

import jax
from threadpoolctl import ThreadpoolController

from jaxdrift._compiling import compiled
from jaxdrift._cores import cores
from jaxdrift._devices import Threads, devices, platform
from jaxdrift._engine.calls import Call, Job, Outcome, Runner
from jaxdrift._engine.sharding import ShardedRunner

T = TypeVar("T")

_ready: set[Hashable] = set()
_compiling: dict[Hashable, threading.Lock] = defaultdict(threading.Lock)
_background = Threads(2)

tracing = threading.Lock()
"""Tracing is Python, so threads only slow each other down. In turn, the first program reaches the
compiler sooner."""


def vectorised() -> bool:
    """Threads serve one CPU device best. Anything else is sharded."""
    return platform() != "cpu" or len(devices()) > 1


def lanes() -> int:
    """How many calls to split independent evaluations into. Where they would be stacked, one: a
    wider stack is another compilation."""
    return 1 if vectorised() else cores()


def _compile(call: Call) -> None:
    """Without the lock, each thread would compile its own copy."""
    signature = call.signature()
    with _compiling[signature], jax.enable_x64(True):
        if signature not in _ready:
            with tracing:
                lowered = compiled(call.function, call.light).lower(*call.arguments)
            lowered.compile()
            _ready.add(signature)


def expect(call: Call) -> None:
    """Start to compile a program that will be called soon, if a core is likely to be idle."""
    if not vectorised() and cores() > 1 and call.signature() not in _compiling:
        _background.submit(_compile, call)


def run_call(call: Call) -> Outcome:
    _compile(call)
    with jax.enable_x64(True):
        state, outputs = compiled(call.function, call.light)(*call.arguments)
        return state, jax.device_get(outputs)


def one_by_one(calls: list[Call]) -> list[Outcome]:
    return [run_call(call) for call in calls]


def on(workers: Threads) -> Runner:
    """For workers that several fits share. A fit waits for the compiler without holding one."""

    def run(calls: list[Call]) -> list[Outcome]:
        for call in calls:
            _compile(call)
        return list(workers.map(run_call, calls))

    return run


class _SingleThreadedBlas:
    """While any fit runs, BLAS keeps to one thread. On matrices this small its threads only spin
    against the chains, and their number would change the rounding from machine to machine."""

    def __init__(self) -> None:
        self.lock, self.users, self.limit = threading.Lock(), 0, ExitStack()

    @cached_property
    def controller(self) -> ThreadpoolController:
        return ThreadpoolController()

    def __enter__(self) -> None:
        with self.lock:
            if not self.users:
                self.limit.enter_context(self.controller.limit(limits=1, user_api="blas"))
            self.users += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                self.limit.close()


single_threaded_blas = _SingleThreadedBlas()


def run_job(job: Job[T], runner: Runner) -> T:
    with jax.enable_x64(True), single_threaded_blas:
        try:
            calls = next(job)
            while True:
                calls = job.send(runner(calls))
        except StopIteration as finished:
            return finished.value


def run_alone(job: Job[T]) -> T:
    """Run one fit, with its chains in parallel."""
    if vectorised():
        return run_job(job, ShardedRunner())
    with Threads(cores()) as pool:
        return run_job(job, lambda calls: list(pool.map(run_call, calls)))
