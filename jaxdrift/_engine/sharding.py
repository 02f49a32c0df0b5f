"""Stack like calls, shard them over the devices, and keep their data and states there."""

from collections import defaultdict
from collections.abc import Callable, Hashable
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxdrift._compiling import compiled
from jaxdrift._devices import devices, platform
from jaxdrift._engine.calls import Call, Held, Outcome, fetched

SLOTS = PartitionSpec("slots")

SHARE = 0.4
"""Of a device's memory, for one stack at work. The stacks at rest may hold as much again."""

UNSTATED_BUDGET = 2_000_000_000
"""Bytes for one stack, on a device that states no limit, as a CPU does not."""


@cache
def _sharded(function: Callable[..., Any], mesh: Mesh, side_by_side: bool) -> Callable[..., Any]:
    """An accelerator runs its share under `vmap`. A CPU device loops over the slots in use: `vmap`
    would gain nothing there, run both sides of every branch, and round differently."""

    def if_used(slot: tuple[Any, Any]) -> Outcome:
        used, arguments = slot
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(traced, *arguments))
        return jax.lax.cond(used, lambda: traced(*arguments), lambda: blank)

    def on_one_device(used: Any, arguments: Any) -> Outcome:
        if side_by_side:
            return jax.vmap(function)(*arguments)
        return jax.lax.map(if_used, (used, arguments))

    traced = jax.jit(function)
    return jax.shard_map(on_one_device, mesh=mesh, in_specs=SLOTS, out_specs=SLOTS, check_vma=False)


class _Program(NamedTuple):
    """A stack's executable, with its bytes on each device: in all, and between calls."""

    run: Any
    at_work: int
    at_rest: int


_programs: dict[Hashable, _Program] = {}


def _program(call: Call, sharding: NamedSharding, width: int, side_by_side: bool) -> _Program:
    """It is compiled from shapes alone, so its size is known before anything is sent."""

    def stacked(leaf: Any) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct((width, *leaf.shape), leaf.dtype, sharding=sharding)

    key = call.signature(), sharding, width, side_by_side
    if key not in _programs:
        function = compiled(_sharded(call.function, sharding.mesh, side_by_side), call.light)
        run = function.lower(*jax.tree.map(stacked, (np.True_, call.arguments))).compile()
        sizes = run.memory_analysis()
        at_rest = sizes.argument_size_in_bytes if sizes else 0
        further = sizes.output_size_in_bytes + sizes.temp_size_in_bytes if sizes else 0
        _programs[key] = _Program(run, at_rest + further, at_rest)
    return _programs[key]


def _stacked(trees: list[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def _merged(fresh: Any, new: Any, old: Any) -> Any:
    def merge(new: Any, old: Any) -> Any:
        return jnp.where(fresh.reshape(-1, *[1] * (new.ndim - 1)), new, old)

    return jax.tree.map(merge, new, old)


class _Slots:
    """The data and states of one program's calls. Only a newcomer causes an upload."""

    def __init__(self, call: Call, width: int, side_by_side: bool) -> None:
        used = devices()[:width]
        self.sharding = NamedSharding(Mesh(np.array(used), ("slots",)), SLOTS)
        self.width = -(-width // len(used)) * len(used)
        # Neighbours in this order are on different devices, which spreads a part-filled stack.
        self.order = np.arange(self.width).reshape(len(used), -1).T.ravel().tolist()
        self.program = _program(call, self.sharding, self.width, side_by_side)
        self.clear()

    def clear(self) -> None:
        self.data: Any = None
        self.states: Any = None
        self.sources: dict[int, Any] = {}

    def run(self, signature: Hashable, calls: list[Call]) -> list[Outcome]:
        slots = self._kept_slots(calls)
        free = (slot for slot in self.order if slot not in slots)
        newcomers = {index: next(free) for index, slot in enumerate(slots) if slot < 0}
        slots = [newcomers.get(index, slot) for index, slot in enumerate(slots)]
        if newcomers:
            entering = {slot: calls[index].arguments[:2] for index, slot in newcomers.items()}
            self._upload(entering, keep=len(newcomers) < len(calls))
        inputs = self._spread(dict(zip(slots, (call.inputs for call in calls), strict=True)))
        states, outputs = self.program.run(self._marked(slots), (self.data, self.states, inputs))
        # A device reports its error only when the outputs are fetched.
        outputs, self.states = jax.device_get(outputs), states
        return [
            (
                Held(states, slot, call.data, signature),
                jax.tree.map(lambda leaf, slot=slot: leaf[slot].copy(), outputs),
            )
            for slot, call in zip(slots, calls, strict=True)
        ]

    def _kept_slots(self, calls: list[Call]) -> list[int]:
        """For each call, the slot that holds its data and its state already, or else -1."""
        holding: dict[int, list[int]] = defaultdict(list)
        for slot, source in self.sources.items():
            holding[id(source)].append(slot)

        def kept(call: Call) -> int:
            if call.state is None and holding[id(call.data)]:
                return holding[id(call.data)].pop()
            held: Any = call.state
            return held.slot if _continues(call) and held.states is self.states else -1

        return [kept(call) for call in calls]

    def _marked(self, slots: list[int]) -> np.ndarray:
        return np.isin(np.arange(self.width), slots)

    def _spread(self, trees: dict[int, Any]) -> Any:
        """A full stack, whose other slots repeat one of the trees."""
        filler = next(iter(trees.values()))
        return _stacked([trees.get(slot, filler) for slot in range(self.width)])

    def _upload(self, entering: dict[int, Any], keep: bool) -> None:
        if not keep:
            self.clear()
        new = jax.device_put(self._spread(entering), self.sharding)
        if keep:
            new = compiled(_merged)(self._marked(list(entering)), new, (self.data, self.states))
        self.data, self.states = jax.device_put(new, self.sharding)
        self.sources |= {slot: data for slot, (data, _) in entering.items()}


def _continues(call: Call) -> bool:
    return isinstance(call.state, Held) and call.state.data is call.data


def _budget() -> float:
    stated = (devices()[0].memory_stats() or {}).get("bytes_limit")
    return SHARE * stated if stated else UNSTATED_BUDGET


def _is_out_of_memory(error: Exception) -> bool:
    return isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error)


class ShardedRunner:
    """A stack has at least `least_width` slots, so that fits which join cause no compilation.

    It narrows only to keep within `budget`, in bytes on each device, or when memory runs out. The
    calls then take turns in it.
    """

    def __init__(
        self, side_by_side: bool | None = None, least_width: int = 1, budget: float | None = None
    ) -> None:
        self.side_by_side = platform() != "cpu" if side_by_side is None else side_by_side
        self.least_width, self.budget = least_width, budget or _budget()
        self.stacks: dict[Hashable, _Slots] = {}
        self.widest: dict[Hashable, int] = {}

    def __call__(self, calls: list[Call]) -> list[Outcome]:
        outcomes = []
        for outcome in self.each(calls):
            if isinstance(outcome, Exception):
                raise outcome
            outcomes.append(outcome)
        return outcomes

    def each(self, calls: list[Call]) -> list[Outcome | Exception]:
        """For each call, its outcome, or the error that it met even when it ran alone."""
        groups: dict[Hashable, list[int]] = defaultdict(list)
        for index, call in enumerate(calls):
            groups[call.state.signature if _continues(call) else call.signature()].append(index)
        outcomes = {}
        for signature, members in groups.items():
            found = self._in_turns(signature, [calls[i] for i in members])
            outcomes.update(zip(members, found, strict=True))
        return [outcomes[index] for index in range(len(calls))]

    def _in_turns(self, signature: Hashable, calls: list[Call]) -> list[Outcome | Exception]:
        """Calls that do not fit, or that fail together, are run in halves."""
        width = self._width(signature, len(calls))
        try:
            stack = self._stack(signature, calls[0], width)
            width = self._width(signature, len(calls))
            if len(calls) <= stack.width:
                self._make_room(stack)
                return [*stack.run(signature, calls)]
        except Exception as error:
            # What failed must not stay in a slot, since an accelerator runs the idle ones too.
            for one in self.stacks.values():
                one.clear()
            if _is_out_of_memory(error) and width > 1:
                self.widest[signature] = width // 2
                self.stacks.pop(signature, None)
                return self._in_turns(signature, calls)
            if len(calls) == 1:
                return [error.with_traceback(None)]
        half = 1 << (len(calls) - 1).bit_length() - 1
        # Their states wait on the host, or else each turn would keep a stack's on the device.
        return [
            outcome if isinstance(outcome, Exception) else (fetched(outcome[0]), outcome[1])
            for part in (calls[:half], calls[half:])
            for outcome in self._in_turns(signature, part)
        ]

    def _width(self, signature: Hashable, count: int) -> int:
        """A power of two."""
        present = self.stacks[signature].width if signature in self.stacks else 1
        wanted = present if present >= count else _power_above(count)
        wanted = max(wanted, _power_above(self.least_width))
        return min(wanted, self.widest.get(signature, wanted))

    def _stack(self, signature: Hashable, call: Call, width: int) -> _Slots:
        if signature in self.stacks and self.stacks[signature].width >= width:
            return self.stacks[signature]
        stack = _Slots(call, width, self.side_by_side)
        # Below one slot on each device, fewer slots would only leave devices idle.
        while stack.program.at_work > self.budget and width > len(devices()):
            excess = _power_above(-(-stack.program.at_work // self.budget))
            width = self.widest[signature] = max(width // excess, len(devices()))
            stack = _Slots(call, width, self.side_by_side)
        self.stacks[signature] = stack
        return stack

    def _make_room(self, working: _Slots) -> None:
        """Free the other stacks if they hold over the budget."""
        others = [one for one in self.stacks.values() if one is not working and one.sources]
        if sum(one.program.at_rest for one in others) > self.budget:
            for one in others:
                one.clear()


def _power_above(count: float) -> int:
    return 1 << (int(count) - 1).bit_length()
