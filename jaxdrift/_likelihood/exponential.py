"""The exponential of a generator, less the identity."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxdrift._likelihood.transition import Blocks, product
from jaxdrift._model.arrays import AnyArray, Number

MOST_SQUARINGS = 36
"""Enough for a step 10^7 times as long as it takes to go round the circle, at 31 modes."""
LEAST_SQUARINGS, LARGEST_NORM = 5, 3
"""The Taylor polynomial is exact to 1e-10 on the modes that survive 2^5 of its steps, and damps
the others as long as the scaled norm is at most 3."""

Count = Int[Array, ""]
Squaring = Callable[[Blocks, Count], Blocks]


def doubled(change: Blocks) -> Blocks:
    """From P - I to P^2 - I. Working with the difference keeps the slow modes' digits."""
    return [2 * block + product(block, block) for block in change]


def squared(change: Blocks, count: Count) -> Blocks:
    """`count` times. JAX can differentiate this in any mode, and to any order."""

    def square(change: Blocks, index: Array) -> tuple[Blocks, None]:
        return jax.lax.cond(index < count, doubled, lambda same: same, change), None

    return jax.lax.scan(square, change, jnp.arange(MOST_SQUARINGS))[0]


@jax.custom_vjp
def squared_with_adjoint(change: Blocks, count: Count) -> Blocks:
    """The same without the idle turns of that loop, which outweigh the products of small matrices.
    It has a gradient, but no forward derivative."""
    return jax.lax.fori_loop(0, count, lambda _, change: doubled(change), change)


def _forward(change: Blocks, count: Count) -> tuple[Blocks, tuple[Blocks, Count]]:
    def square(index: Array, carry: tuple[Blocks, Blocks]) -> tuple[Blocks, Blocks]:
        change, tape = carry
        return doubled(change), [
            jax.lax.dynamic_update_index_in_dim(kept, block.mT, index, 0)
            for kept, block in zip(tape, change, strict=True)
        ]

    tape = [jnp.zeros((MOST_SQUARINGS, *block.shape), block.dtype) for block in change]
    change, tape = jax.lax.fori_loop(0, count, square, (change, tape))
    return change, (tape, count)


def _backward(saved: tuple[Blocks, Count], slopes: Blocks) -> tuple[Blocks, None]:
    tape, count = saved

    def unsquare(index: Array, slopes: Blocks) -> Blocks:
        transposes = (kept[count - 1 - index] for kept in tape)
        return [
            2 * slope + product(slope, block) + product(block, slope)
            for slope, block in zip(slopes, transposes, strict=True)
        ]

    return jax.lax.fori_loop(0, count, unsquare, slopes), None


squared_with_adjoint.defvjp(_forward, _backward)


def exponential(blocks: Blocks, time: Number, squaring: Squaring = squared) -> Blocks:
    """exp(time x generator) - I, by a Taylor polynomial of degree six and repeated squaring.

    Fast modes need only be damped, not accurate, so the scaled norm may be as large as three.
    That takes fewer products than `jax.scipy.linalg.expm`, and no linear solve.
    """
    norm = time * jnp.max(jnp.stack([jnp.abs(block).sum(axis=-1).max() for block in blocks]))
    squarings = jnp.clip(
        jnp.ceil(jnp.log2(jax.lax.stop_gradient(norm) / LARGEST_NORM)),
        LEAST_SQUARINGS,
        MOST_SQUARINGS,
    )

    def taylor(block: AnyArray) -> AnyArray:
        one = block * (time * 2**-squarings)
        two = product(one, one)
        three = product(two, one)
        return one + two / 2 + three / 6 + product(three, one / 24 + two / 120 + three / 720)

    return squaring([taylor(block) for block in blocks], squarings.astype(jnp.int32))


def powers(blocks: Blocks, tick: Number, count: int) -> Blocks:
    """P - I for 1, 2, 4, ... ticks, on a new first axis."""
    first = exponential(blocks, tick)
    if count == 1:
        return [block[None] for block in first]
    return jax.lax.scan(lambda change, _: (doubled(change), change), first, length=count)[1]
