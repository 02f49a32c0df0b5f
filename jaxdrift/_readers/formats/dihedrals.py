"""Compute a trajectory's dihedrals, a chunk of frames at a time, in a process of their own.

Damage in the middle of an XTC file can crash MDTraj's decoder, and must not take the caller along.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Generator, Iterator
from typing import Any, NamedTuple

import mdtraj
import numpy as np

from jaxdrift._notices import InputError
from jaxdrift._readers.formats.frames import check_bonds, contents, has_cell

CHUNK_FRAMES, CHUNK_ATOMS = 1000, 2_000_000
"""At most so many frames, and so many positions (24 MB), are in memory at once."""
_STRUCTURES = (".pdb", ".pdb.gz", ".gro", ".cif", ".cif.gz", ".pdbx", ".pdbx.gz")
AS_TEXT = (".mdcrd", ".crd", ".lammpstrj", ".xyz", ".xyz.gz", *_STRUCTURES)
"""These do not state the number of their frames."""
_REFUSED, _FLOAT_BYTES = 2, 8


class Job(NamedTuple):
    """A trajectory, its topology, and the four atoms of each dihedral."""

    path: str
    top: str
    quartets: list[list[int]]


def computed(job: Job) -> Iterator[np.ndarray]:
    """The number of frames, or 0, and then chunks of rows: a frame's time, and its angles."""
    topology: Any = mdtraj.load_topology(job.top)
    # MDTraj does not compare these when it is asked for only some of the atoms.
    if (atoms := _atoms(job.path, topology)) != topology.n_atoms:
        raise InputError(
            f"The trajectory has {atoms:,} atoms, but the topology has "
            f"{topology.n_atoms:,}. Pass one with the same atoms as top= (--top)."
        )
    kept, no_cell = None, False
    if not job.path.endswith(AS_TEXT):
        with mdtraj.open(job.path) as file:
            kept, boxed = contents(job.path, len(file))
        if not kept.any():
            raise InputError("No frame of the trajectory has positions. Pass one that does.")
        no_cell = not boxed[kept].all()
    yield np.array([0 if kept is None else kept.sum()], np.float64)
    used, places = np.unique(job.quartets, return_inverse=True)
    size = max(1, min(CHUNK_FRAMES, CHUNK_ATOMS // topology.n_atoms))
    quartets, read, given = places.reshape(-1, 4), 0, 0
    for whole in (
        [mdtraj.load(job.path, atom_indices=used)]
        if job.path.endswith(_STRUCTURES)
        else mdtraj.iterload(job.path, size, top=topology, atom_indices=used)
    ):
        own = np.ones(len(whole), bool) if kept is None else kept[read : read + len(whole)]
        read += len(whole)
        if own.any():
            chunk: Any = whole if own.all() else whole[own]
            if no_cell:
                chunk.unitcell_vectors = None
            check_bonds(chunk, quartets, given)
            angles = mdtraj.compute_dihedrals(chunk, quartets, has_cell(chunk))
            given += len(chunk)
            yield np.column_stack([chunk.time, angles]).astype(np.float64)


def _atoms(path: str, topology: Any) -> int:
    """In the first frame. AMBER's text files do not say, so there only the bonds can tell."""
    if path.endswith((".mdcrd", ".crd")):
        return topology.n_atoms
    if path.endswith(_STRUCTURES):
        return mdtraj.load_topology(path).n_atoms  # type: ignore[union-attr]
    with mdtraj.open(path) as file:
        first = file.read(n_frames=1)
    positions = first[0] if isinstance(first, tuple) else first
    if not len(positions):
        raise InputError("The trajectory has no frames. Check that it is the right one.")
    return positions.shape[1]


def computed_apart(job: Job) -> Generator[np.ndarray, None, None]:
    """The same, from a child process. One that is no longer listened to stops by itself."""
    # -P keeps modules in the working directory, which may hold others' files, from being imported.
    command = [sys.executable, "-P", "-m", __name__]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    row_bytes = _FLOAT_BYTES * (1 + len(job.quartets))
    with tempfile.TemporaryFile() as order, tempfile.TemporaryFile() as errors:
        order.write(json.dumps(job).encode())
        order.seek(0)
        with subprocess.Popen(
            command, stdin=order, stdout=subprocess.PIPE, stderr=errors, env=environment
        ) as child:
            assert child.stdout is not None
            if count := child.stdout.read(_FLOAT_BYTES):
                yield np.frombuffer(count)
                while data := child.stdout.read(CHUNK_FRAMES * row_bytes):
                    whole = data[: len(data) - len(data) % row_bytes]
                    yield np.frombuffer(whole).reshape(-1, 1 + len(job.quartets))
        errors.seek(0)
        said = errors.read().decode(errors="replace").strip().rpartition("\n")[2]
    if child.returncode == _REFUSED:
        raise InputError(said)
    if child.returncode:
        raise RuntimeError(said if child.returncode == 1 else "its decoder crashed")


def _serve() -> int:
    # Some of MDTraj's readers print, so the numbers get a stream that they do not know.
    with os.fdopen(os.dup(sys.stdout.fileno()), "wb") as numbers:
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
        try:
            for array in computed(Job(*json.load(sys.stdin))):
                numbers.write(array.tobytes())
                numbers.flush()
        except InputError as error:
            print(f"\n{error}", file=sys.stderr, flush=True)
            # At once, so that nothing a reader still holds in its buffer is printed after it.
            os._exit(_REFUSED)
    return 0


if __name__ == "__main__":
    sys.exit(_serve())
