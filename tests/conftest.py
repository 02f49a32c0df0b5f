"""Shared fixtures. Compiled code is cached on disk, for the workers and subprocesses to share."""

import functools
import os
import sys
from importlib import metadata
from pathlib import Path

import pytest

os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parents[1] / "build" / "jax"))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.2")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Most tests wait for the compiler, not for its code. A fit's own programs set their level
# themselves (jaxdrift/_compiling.py), so they run here as they do for users.
QUICK_COMPILER = "--xla_backend_optimization_level=0"
if metadata.version("jaxlib").startswith("0.10."):
    QUICK_COMPILER += " --xla_cpu_use_fusion_emitters=false"
os.environ.setdefault("XLA_FLAGS", QUICK_COMPILER)


@pytest.fixture(autouse=True)
def _no_figure_stays_open():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def x64():
    import jax

    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="module")
def optimised():
    """Joint fits wait for their likelihood, so it gets the compiler's usual effort."""
    import jax

    from jaxdrift._engine import driver

    usual = {"xla_backend_optimization_level": 3}
    if "fusion_emitters" in QUICK_COMPILER:
        usual["xla_cpu_use_fusion_emitters"] = True
    quick = driver.compiled
    full = functools.cache(functools.partial(jax.jit, compiler_options=usual))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(driver, "compiled", lambda f, light: quick(f) if light else full(f))
        yield
