"""Known biases for the differentiable likelihood."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr

from jaxdrift._data.traced import listed_paths
from jaxdrift._model.bias import Harmonic, Pull, Tabulated, bias_slope
from jaxdrift._notices import InputError

ROUNDING_WIDTHS = 8
"""Between the jump and the nearest value, where the rounding is then nil."""


def each_with_bias(x: Any, t: Any, biases: Sequence[Any]) -> Iterable[tuple[Any, Any, Any]]:
    paths, times = listed_paths(x, t)
    if len(biases) != len(paths):
        raise InputError(
            f"bias has {len(biases)} entries for {len(paths)} path(s). "
            "Give one for each, or one for all."
        )
    return zip(paths, times, biases, strict=True)


def biased_drift(drift: Any, sigma: Any, bias: Any, period: Any, x: Any) -> Callable[[Any], Any]:
    """The drift under the bias. A function is read over the period about the path, as in `fit`."""
    if not (callable(bias) or isinstance(bias, Harmonic | Pull | Tabulated)):
        raise InputError(
            f"bias must be jd.Harmonic, jd.Pull, jd.Hills or a function, not {bias!r:.60}."
        )
    values = jnp.concatenate([jnp.asarray(path, float) for path in listed_paths(x, None)[0]])
    middle = jax.lax.stop_gradient(jnp.nanmin(values) + jnp.nanmax(values)) / 2

    centre = bias.center if isinstance(bias, Harmonic) else middle

    def slope(x: Any) -> Any:
        return bias_slope(bias, jnp.asarray(x)[None], None, jnp)[0]

    def periodic_slope(x: Any) -> Any:
        """Its jump, half a period from the centre, would ring all round the circle. So that is
        rounded off, within the stretch that the path keeps away from."""

        def offset(x: Any) -> Any:
            return x - centre - period * jnp.round((x - centre) / period)

        room = jax.lax.stop_gradient(period / 2 - jnp.nanmax(abs(offset(values))))
        jump = slope(centre + period / 2) - slope(centre - period / 2)
        share = ndtr((abs(offset(x)) - period / 2) / (room / ROUNDING_WIDTHS + 1e-9 * period))
        return slope(centre + offset(x)) - jump * jnp.sign(offset(x)) * share

    def total(x: Any) -> Any:
        size: Any = sigma(x) if callable(sigma) else sigma
        return drift(x) - size**2 / 2 * (slope if period is None else periodic_slope)(x)

    return total
