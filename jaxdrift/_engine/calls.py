"""The work that a fit asks a device to do.

A fit is a generator that yields the calls it wants made, and receives their outcomes. That lets
one scheduler serve a single fit, or the like calls of many at once.
"""

from collections.abc import Callable, Generator, Hashable
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

T = TypeVar("T")
U = TypeVar("U")


class Call(NamedTuple):
    """`function(data, state, inputs)` is pure, and returns the next state and its outputs.

    A runner may keep `data` and the state on its device, for as long as the next call brings the
    same `data` object and the state it was given. `light` asks for quick compilation. `cost` takes
    the outputs to the floating-point operations that they took, where those count.
    """

    function: Callable[[Any, Any, Any], tuple[Any, Any]]
    data: Any
    state: Any
    inputs: Any
    light: bool = True
    cost: Callable[[Any], float] | None = None

    @property
    def arguments(self) -> tuple[Any, Any, Any]:
        return self.data, fetched(self.state), self.inputs

    def signature(self) -> Hashable:
        """Calls with equal signatures share a program."""
        leaves, structure = jax.tree.flatten(self.arguments)
        return self.function, self.light, structure, tuple((x.shape, x.dtype) for x in leaves)


Outcome = tuple[Any, Any]
"""The state, which may be `Held`, and the outputs in NumPy."""

Job = Generator[list[Call], list[Outcome], T]
Runner = Callable[[list[Call]], list[Outcome]]


class Held(NamedTuple):
    """A state that is still on the device: row `slot` of `states`, made from `data`."""

    states: Any
    slot: int
    data: Any
    signature: Hashable


def fetched(state: Any) -> Any:
    if isinstance(state, Held):
        return jax.tree.map(lambda leaf: np.asarray(leaf)[state.slot], state.states)
    return state


def as_arrays(tree: T) -> T:
    """With definite types: a Python number would compile a second time."""
    return jax.tree.map(np.asarray, tree)


def once(
    function: Callable[[Any, Any, Any], tuple[Any, T]],
    data: Any,
    inputs: Any,
    cost: Callable[[T], float] | None = None,
) -> Job[T]:
    """The outputs of one call that has no state."""
    ((_, outputs),) = yield [Call(function, data, None, as_arrays(inputs), cost=cost)]
    return outputs


def together(first: Job[T], second: Job[U]) -> Job[tuple[T, U]]:
    """Two jobs of one round of calls each, side by side."""
    calls, more = next(first), next(second)
    outcomes = yield [*calls, *more]
    return _result(first, outcomes[: len(calls)]), _result(second, outcomes[len(calls) :])


def _result(job: Job[T], outcomes: list[Outcome]) -> T:
    try:
        job.send(outcomes)
    except StopIteration as finished:
        return finished.value
    raise AssertionError("The job asked for a second round of calls.")
