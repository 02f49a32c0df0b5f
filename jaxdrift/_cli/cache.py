"""JAX's persistent compilation cache, which spares later runs most of the compiling."""

import contextlib
import os
import re
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jax

from jaxdrift._cli.terminal import Terminal

LEAST_SECONDS = 0.02
"""JAX's own threshold, a second, would leave out most of what a fit compiles."""

DAMAGED = re.compile(r"Error reading persistent compilation cache entry for '(\w+)'")


def enable() -> None:
    """Turn the cache on, unless the user has turned it off. Their own settings hold."""
    if not jax.config.values["jax_enable_compilation_cache"]:
        return
    if jax.config.values["jax_compilation_cache_dir"] is None:
        try:
            folder = _user_cache() / "jaxdrift"
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except (OSError, RuntimeError):
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", LEAST_SECONDS)
    # JAX compiles anew when the disk is full, which is all that is needed.
    warnings.filterwarnings("ignore", "Error writing persistent compilation cache")
    warnings.filterwarnings("always", DAMAGED.pattern)
    warnings.showwarning = partial(_show, warnings.showwarning)


def _show(as_usual: Callable[..., None], message: Any, *where: Any, **more: Any) -> None:
    """JAX never replaces an entry that it cannot read, and names only its function."""
    if not (damaged := DAMAGED.match(str(message))):
        return as_usual(message, *where, **more)
    folder = Path(jax.config.values["jax_compilation_cache_dir"])
    with contextlib.suppress(OSError):
        for entry in folder.glob(f"{damaged[1]}-*-cache"):
            entry.unlink()
    Terminal().warn("cache", f"Compiled code in {folder} was damaged, and is compiled again.")


def _user_cache() -> Path:
    chosen = os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME", "")
    if os.path.isabs(chosen):
        return Path(chosen)
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
