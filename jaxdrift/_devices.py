"""Which devices a fit runs on: JAX's default device if one is set, and otherwise all."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax


def devices() -> list[Any]:
    chosen = jax.config.values["jax_default_device"]
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)
    return [chosen]


def platform() -> str:
    return devices()[0].platform


class Threads(ThreadPoolExecutor):
    """A pool whose tasks keep their caller's default device, which JAX sets thread by thread."""

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        chosen = jax.config.values["jax_default_device"]

        def on_that_device() -> Any:
            with jax.default_device(chosen):
                return fn(*args, **kwargs)

        return super().submit(on_that_device)

    def __exit__(self, kind: Any, *_: Any) -> None:
        """After Ctrl-C or an error, nobody waits for the tasks that are running."""
        self.shutdown(wait=kind is None, cancel_futures=True)
