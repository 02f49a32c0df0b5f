"""What a trajectory's frames really hold. MDTraj makes up positions and cells."""

import os
import struct
from typing import Any

import mdtraj
import numpy as np

from jaxdrift._notices import InputError

LEAST_CELL = 0.6
"""In nm: four bonds. A shorter edge is a placeholder, such as the 1 Å of the PDB format."""

BOND = (0.02, 0.5)
"""In nm. No bond is shorter or longer, in any frame of a run that did not blow up."""

_TRR_HEADER = struct.Struct(">24x13i")
"""After the magic number and the version: ten sizes in bytes, the atoms, the step and a count."""


def contents(path: str, count: int) -> np.ndarray:
    """Which frames have positions, and which may have a cell: two rows.

    A TRR frame may lack either. MDTraj then gives whatever its memory held.
    """
    if not path.endswith(".trr"):
        return np.ones((2, count), bool)
    found = []
    with open(path, "rb") as file:
        while header := file.read(_TRR_HEADER.size):
            *sizes, atoms, _, _ = _TRR_HEADER.unpack(header)
            box, vectors = sizes[2], sizes[7:]
            real = box // 9 if box else max(vectors) // (3 * atoms)
            found.append((vectors[0] > 0, box > 0))
            # The time and lambda end the header.
            file.seek(2 * real + sum(max(size, 0) for size in sizes), os.SEEK_CUR)
    return np.array(found, bool).T


def has_cell(frames: Any) -> bool:
    lengths = frames.unitcell_lengths
    return lengths is not None and bool(lengths.min() > LEAST_CELL)


def check_bonds(frames: Any, quartets: np.ndarray, first: int) -> None:
    """Refuse dihedrals whose atoms are not bonded. `first` counts the frames before these."""
    pairs = np.unique(np.concatenate([quartets[:, k : k + 2] for k in range(3)]), axis=0)
    lengths = mdtraj.compute_distances(frames, pairs, has_cell(frames))
    if len(wrong := np.argwhere(~((lengths > BOND[0]) & (lengths < BOND[1])))):
        frame, pair = wrong[0]
        a, b = (frames.topology.atom(atom) for atom in pairs[pair])
        raise InputError(
            f"In frame {first + frame + 1:,}, the bond {a.name}-{b.name} of a residue "
            f"{a.residue.name} is {lengths[frame, pair]:.3g} nm long. Check that the topology has "
            "the trajectory's atoms in the same order. If the molecule is split across a box "
            "that the file does not state, make it whole first."
        )
