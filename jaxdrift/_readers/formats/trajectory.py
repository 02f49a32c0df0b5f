"""Molecular trajectories, through MDTraj: their dihedrals are their columns."""

import warnings
from contextlib import closing
from pathlib import Path

import mdtraj
import numpy as np

from jaxdrift._data.periods import TURN
from jaxdrift._data.series import check_size
from jaxdrift._notices import InputError
from jaxdrift._readers.formats.dihedrals import AS_TEXT, Job, computed_apart
from jaxdrift._readers.formats.topology import dihedrals_of, topology_file
from jaxdrift._readers.options import Options
from jaxdrift._readers.source import Source, check_bytes
from jaxdrift._readers.store import RowStore
from jaxdrift._readers.table import Block, Column, Table

AMBER_NETCDF = (".nc", ".ncdf", ".netcdf")
KINDS = (".xtc", ".trr", ".dcd", *AMBER_NETCDF, *AS_TEXT)


def table(source: Source, options: Options) -> Table:
    """The time, if the file has it, and every backbone and side-chain dihedral, in radians."""
    if not source.path.name.endswith(KINDS):
        raise InputError(
            f"top= (--top) is for a trajectory, whose name must end in {', '.join(KINDS)}."
        )
    top = topology_file(options.top)
    atoms, names = dihedrals_of(top)
    time = [Column("time", "time", "ps")] if _has_times(source.path) else []
    columns = time + [Column(name, name, "rad", TURN) for name in names]

    def load(wanted: list[int], timed: bool) -> list[Block]:
        angles = [index for index in wanted if index >= len(time)]
        if not angles:
            raise InputError("Choose a dihedral as column= (--column), and not the time.")
        quartets = [atoms[index - len(time)] for index in angles]
        with closing(computed_apart(Job(str(source.path), top, quartets))) as chunks:
            frames = int(next(chunks)[0])
            check_size(frames, "The trajectory")
            check_bytes(frames * len(wanted) * np.dtype(float).itemsize)
            store = RowStore(frames)
            for rows in chunks:
                times = {0: rows[:, 0]} if time else {}
                store.add(times | dict(zip(angles, rows.T[1:], strict=True)))
        return store.runs()

    return Table("molecular trajectory", columns, load, time=0 if time else None)


def _has_times(path: Path) -> bool:
    """XTC and TRR always do, and in AMBER's files they are optional. Elsewhere MDTraj counts."""
    if path.suffix not in AMBER_NETCDF:
        return path.suffix in (".xtc", ".trr")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*netCDF4")
        with mdtraj.open(str(path)) as file:
            times = file.read(n_frames=2)[1]
            # A variable that was declared and never written holds zeros, or the fill value.
            return times is not None and (len(times) < 2 or bool(times[0] != times[1]))
