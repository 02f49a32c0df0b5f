"""Checkpoints: a directory from which an interrupted fit resumes with the very same draws.

A fit is deterministic, so resuming replays it and takes the sweeps already run from disk.
`fit.json` identifies the data, the settings and the sampler. Each stage has a file `stage-N.npz`,
named by its first sweep, with the draws so far (`record/NAME`) and the states (`state/I`).
"""

import hashlib
import json
import time
import zipfile
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxdrift._devices import platform
from jaxdrift._engine.records import Record
from jaxdrift._files import replacing
from jaxdrift._model.pytree import fingerprint
from jaxdrift._notices import InputError, Notice

FORMAT_VERSION = 2
SAMPLER = (
    "_model",
    "_kernels",
    "_problem",
    "_evidence",
    "_likelihood",
    "_engine",
    "_results",
    "_checks",
    "_methods",
    "_geometry",
    "_fit",
)
"""The layers whose code decides the draws. The checks do, since they choose the lag."""
INTERVAL = 2.0
"""Seconds between writes, at the least. Writing also never takes over a tenth of the time."""


class Checkpoint:
    """With no directory, it restores and stores nothing."""

    def __init__(self, directory: Path | None = None, data: str = "", settings: str = "") -> None:
        self.directory = directory
        self.next_write = time.monotonic() + INTERVAL
        self.warnings: list[Notice] = []
        if directory is not None:
            try:
                self.directory = _claim(directory, data, settings)
            except (OSError, json.JSONDecodeError) as error:
                raise InputError(
                    f"Cannot use {directory} for checkpoints ({error}). Name another directory."
                ) from error
        if self.directory != directory:
            message = (
                f"The checkpoint in {directory} was written by another version of the sampler, "
                "or on another kind of device, so its draws cannot be continued. Those files were "
                "left whole, and the fit was sampled afresh, with its own checkpoint in "
                f"{self.directory}."
            )
            self.warnings.append(Notice("checkpoint", message))

    def holds(self, stage: int) -> bool:
        return self.directory is not None and (self.directory / f"stage-{stage}.npz").exists()

    def due(self, last: bool) -> bool:
        return self.directory is not None and (last or time.monotonic() >= self.next_write)

    def store(self, stage: int, records: Record, states: list[Any]) -> None:
        assert self.directory is not None
        began = time.monotonic()
        arrays = {f"record/{name}": array for name, array in records.items()}
        arrays |= {f"state/{i}": leaf for i, leaf in enumerate(jax.tree.leaves(states))}
        with replacing(self.directory / f"stage-{stage}.npz") as scratch:
            np.savez(scratch, **arrays)
        now = time.monotonic()
        self.next_write = now + max(INTERVAL, 10 * (now - began))

    def restore(self, stage: int, like: list[Any]) -> tuple[Record, list[Any]]:
        """The stage's records so far, and the states after them."""
        assert self.directory is not None
        path = self.directory / f"stage-{stage}.npz"
        leaves, structure = jax.tree.flatten(like)
        try:
            with np.load(path) as saved:
                states = [saved[f"state/{i}"].reshape(x.shape) for i, x in enumerate(leaves)]
                names = [name for name in saved if name.startswith("record/")]
                records = {name.removeprefix("record/"): saved[name] for name in names}
        except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile) as error:
            raise InputError(
                f"The checkpoint {path} is damaged ({error}). Delete that file to run its "
                "sweeps again."
            ) from error
        return records, jax.tree.unflatten(structure, states)


@cache
def sampler_identity() -> dict[str, str]:
    """What decides the draws, beside the data and the settings.

    A digest of the source cannot be forgotten, as a version number could. A change that alters no
    draw costs only the sweeps of an interrupted run.
    """
    digest, package = hashlib.sha256(), Path(__file__).parents[1]
    for path in sorted(path for layer in SAMPLER for path in (package / layer).rglob("*.py")):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    versions = {name: metadata.version(name) for name in ("jax", "numpy", "optax")}
    return {"source": digest.hexdigest(), **versions}


def _claim(directory: Path, data: str, settings: str) -> Path:
    """The folder to use: `directory`, or one inside it if another sampler wrote there."""
    manifest, sampler = directory / "fit.json", sampler_identity() | {"platform": platform()}
    if not manifest.exists():
        directory.mkdir(parents=True, exist_ok=True)
        if any(directory.glob("stage-*.npz")):
            raise InputError(f"{directory} holds stages of an unknown fit. Name another directory.")
        identity = {"format_version": FORMAT_VERSION, "data": data, "settings": settings}
        identity |= {"jaxdrift": metadata.version("jaxdrift"), "sampler": sampler}
        with replacing(manifest) as scratch:
            scratch.write_text(json.dumps(identity, indent=2) + "\n")
        return directory
    found = json.loads(manifest.read_text(errors="replace"))
    if not isinstance(found, dict) or "format_version" not in found:
        cause = "in another format"
    elif found.get("sampler") != sampler:
        # Another release may digest the same data and settings otherwise, so neither is compared.
        return _claim(directory / f"sampler-{fingerprint(sampler)[:12]}", data, settings)
    elif (found.get("data"), found.get("settings")) != (data, settings):
        cause = "with other settings" if found.get("data") == data else "from other data"
    else:
        return directory
    raise InputError(
        f"The checkpoint in {directory} was made {cause}. Repeat the original call to resume it, "
        "or name another directory."
    )
