"""The chains of one fit: their keys, states and progress, in chunks of a fixed number of sweeps.

The key of each sweep depends on the chain and the sweep's number alone, so neither grouping nor
interruption changes a draw.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray, UInt32

from jaxdrift._engine.calls import Call, Job, as_arrays, fetched
from jaxdrift._engine.checkpoint import Checkpoint
from jaxdrift._engine.records import Record, joined
from jaxdrift._model.arrays import AnyArray, Number
from jaxdrift._progress import Watcher

CHUNK_SWEEPS = 50
"""Long beside the cost of a call, and short beside a run."""

FIRST_GAIN = 0.3
"""Of the Robbins-Monro updates that tune a step's size in warm-up. It falls chunk by chunk."""


class Chunk(NamedTuple):
    """`key` is the chain's raw key data, and `gain` is zero after warm-up."""

    key: UInt32[AnyArray, " 2"]
    first: Any
    gain: Number


def as_key(data: UInt32[AnyArray, " 2"]) -> PRNGKeyArray:
    """A key of a named kind, so that the caller's default generator changes no draw."""
    return jax.random.wrap_key_data(jnp.asarray(data), impl="threefry2x32")


def scan_chunk(sampler: Any, state: Any, chunk: Chunk) -> tuple[Any, Record]:
    """A sampler is a pytree with `sweep(key, state, gain)`, and `light` as in `Call`."""

    def sweep(state: Any, index: Any) -> tuple[Any, Record]:
        return sampler.sweep(jax.random.fold_in(as_key(chunk.key), index), state, chunk.gain)

    return jax.lax.scan(sweep, state, chunk.first + jnp.arange(CHUNK_SWEEPS, dtype=jnp.uint32))


def chunk_call(
    sampler: Any, state: Any, key: Any = (0, 0), first: int = 0, gain: float = 0
) -> Call:
    chunk = Chunk(np.asarray(key, np.uint32), np.uint32(first), np.float64(gain))
    return Call(scan_chunk, sampler, state, chunk, sampler.light)


class Chains:
    def __init__(self, count: int, seed: int, watch: Watcher, checkpoint: Checkpoint) -> None:
        self.count, self.watch, self.checkpoint = count, watch, checkpoint
        self.keys = [
            np.random.SeedSequence(seed, spawn_key=(chain,)).generate_state(4)
            for chain in range(count)
        ]
        self.sampler: Any = None
        self._states: list[Any] = []
        self.sweeps = 0

    @property
    def states(self) -> list[Any]:
        """On the host."""
        return as_arrays([fetched(state) for state in self._states])

    def start_keys(self) -> list[PRNGKeyArray]:
        """One key per chain for its start, apart from those of its sweeps."""
        return [as_key(key[2:]) for key in self.keys]

    def use(self, sampler: Any, states: list[Any] | None = None) -> None:
        self.sampler = as_arrays(sampler)
        self._states = self._states if states is None else as_arrays(states)

    def advance(self, label: str, sweeps: int, tune: bool = False) -> Job[Record]:
        """Run whole chunks, at least `sweeps` sweeps. Records have shape (chains, sweeps, ...)."""
        chunks, first = -(-sweeps // CHUNK_SWEEPS), self.sweeps
        if chunks <= 0:
            return {}
        parts = []
        if self.checkpoint.holds(first):
            saved, self._states = self.checkpoint.restore(first, self.states)
            parts.append(saved)
        for number in range(sum(part["level"].shape[1] for part in parts) // CHUNK_SWEEPS, chunks):
            self.watch(label, number * CHUNK_SWEEPS, chunks * CHUNK_SWEEPS)
            index, gain = first + number * CHUNK_SWEEPS, tune * FIRST_GAIN / (1 + number)
            outcomes = yield [
                chunk_call(self.sampler, state, key[:2], index, gain)
                for state, key in zip(self._states, self.keys, strict=True)
            ]
            self._states = [state for state, _ in outcomes]
            parts.append(jax.tree.map(lambda *rows: np.stack(rows), *(r for _, r in outcomes)))
            if self.checkpoint.due(last=number == chunks - 1):
                parts = [joined(parts)]
                self.checkpoint.store(first, parts[0], self.states)
        self.sweeps += chunks * CHUNK_SWEEPS
        return joined(parts)
