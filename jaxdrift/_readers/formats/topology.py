"""The dihedrals that a topology holds, named as the user's own program numbers its residues."""

import os
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import mdtraj
from mdtraj.geometry import dihedral

from jaxdrift._notices import InputError
from jaxdrift._readers.formats.frames import has_cell
from jaxdrift._readers.table import numbered_apart

AMBER = (".prmtop", ".parm7", ".prm7")
"""They store no residue numbers. AMBER's programs count from 1, and MDTraj from 0."""
BONDED = (*AMBER, ".psf")
"""They list every bond. The others have positions, and MDTraj bonds any residue to the next."""
TOPOLOGIES = (".pdb", ".pdb.gz", ".gro", *BONDED, ".mol2", ".cif", ".cif.gz", ".pdbx", ".pdbx.gz")
"""MDTraj's own HDF5 files are not among them: PyTables unpickles what it finds there."""

DIHEDRALS = ("phi", "psi", "omega", "chi1", "chi2", "chi3", "chi4", "chi5")
CAPPED = (
    ("phi", ("CY", "N", "CA", "C")),
    ("psi", ("N", "CA", "C", "NT")),
    ("phi", ("CLP", "NL", "CA", "CRP")),
    ("psi", ("NL", "CA", "CRP", "NR")),
)
"""CHARMM's caps are atoms of the residue: its patches ACE, CT2 and CT3, and its residue ALAD."""

PEPTIDE_BOND = (0.35, 0.2)
"""In nm, the longest: between residues whose numbers follow each other, where a rough model may
stretch it, and where the numbers break, as at a new molecule or at missing residues."""


def topology_file(top: Any) -> str:
    if not isinstance(top, str | os.PathLike) or not str(top).endswith(TOPOLOGIES):
        raise InputError(
            "A trajectory needs its topology. "
            f"Pass a file that ends in {', '.join(TOPOLOGIES)} as top= (--top)."
        )
    path = Path(top).expanduser().absolute()
    if not path.is_file():
        raise InputError(f"The topology {top} is not a file. Check top= (--top).")
    return str(path)


def dihedrals_of(path: str) -> tuple[list[list[int]], list[str]]:
    """The four atoms and the name of each. The second atom is always in the angle's residue."""
    try:
        structure: Any = None if path.endswith(BONDED) else mdtraj.load(path)[0]
        topology: Any = mdtraj.load_topology(path) if structure is None else structure.topology
    except Exception as error:
        raise InputError(f"The topology {path} cannot be read ({error}).") from None
    found = list(_candidates(topology))
    links = {
        pair
        for _, quartet in found
        for pair in pairwise(quartet)
        if topology.atom(pair[0]).residue is not topology.atom(pair[1]).residue
    }
    broken = _unlisted(links, topology) if structure is None else _too_long(links, structure)
    found = [(kind, quartet) for kind, quartet in found if broken.isdisjoint(pairwise(quartet))]
    if not found:
        raise InputError("The topology has no protein backbone or side chain, so no dihedrals.")
    residues = (topology.atom(quartet[1]).residue for _, quartet in found)
    names = [
        f"{kind}:{residue.name}{residue.index + 1 if path.endswith(AMBER) else residue.resSeq}"
        for (kind, _), residue in zip(found, residues, strict=True)
    ]
    return [quartet for _, quartet in found], numbered_apart(names)


def _candidates(topology: Any) -> Iterator[tuple[str, list[int]]]:
    for kind in DIHEDRALS:
        for quartet in getattr(dihedral, f"indices_{kind}")(topology):
            yield kind, quartet.tolist()
    for residue in topology.residues:
        atoms = {atom.name: atom.index for atom in residue.atoms}
        for kind, names in CAPPED:
            if all(name in atoms for name in names):
                yield kind, [atoms[name] for name in names]


def _unlisted(links: set[tuple[int, int]], topology: Any) -> set[tuple[int, int]]:
    """A topology that lists no bond at all rules none out."""
    bonds = {frozenset((a.index, b.index)) for a, b in topology.bonds}
    return {pair for pair in links if bonds and frozenset(pair) not in bonds}


def _too_long(links: set[tuple[int, int]], structure: Any) -> set[tuple[int, int]]:
    pairs = sorted(links)
    lengths = mdtraj.compute_distances(structure, pairs, has_cell(structure))[0] if pairs else []
    found = set()
    for pair, length in zip(pairs, lengths, strict=True):
        first, second = (structure.topology.atom(atom).residue.resSeq for atom in pair)
        if length > PEPTIDE_BOND[second - first not in (0, 1)]:
            found.add(pair)
    return found
