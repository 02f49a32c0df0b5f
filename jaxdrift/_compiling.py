"""Compile for a short wait, where a program is small matrix products and little else."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax

from jaxdrift._devices import platform

LIGHT = {"xla_backend_optimization_level": 1, "xla_cpu_use_fusion_emitters": False}
"""On a CPU these halve the time to compile such a sweep, and do not slow it."""


@cache
def _light_options() -> dict[str, Any] | None:
    """The options that this version of XLA knows."""

    def known(name: str) -> bool:
        try:
            jax.jit(lambda x: x, compiler_options={name: LIGHT[name]}).lower(0.0).compile()
        except jax.errors.JaxRuntimeError:
            return False
        return True

    return {name: value for name, value in LIGHT.items() if known(name)} or None


def compiled(function: Callable[..., Any], light: bool = True) -> Any:
    """`jax.jit(function)`, for calls from outside any other transformation."""
    return _jitted(function, light and platform() == "cpu")


@cache
def _jitted(function: Callable[..., Any], light: bool) -> Any:
    return jax.jit(function, compiler_options=_light_options() if light else None)
