"""Dihedrals from molecular trajectories, against MDTraj's own."""

import struct
import tracemalloc
from pathlib import Path

import mdtraj
import numpy as np
import pytest
from scipy.io import netcdf_file

from jaxdrift._data.observe import observe
from jaxdrift._notices import InputError
from jaxdrift._readers.formats import dihedrals, trajectory
from jaxdrift._readers.read import read, read_each


def chain_of(shape, rng):
    """Atoms that are so near to the last few that any of them could be bonded."""
    steps = rng.normal(size=shape)
    return np.cumsum(0.04 * steps / np.linalg.norm(steps, axis=1, keepdims=True) + 0.04, axis=0)


def simulate(folder, frames, name="run.xtc", waters=0):
    """Three serines that jiggle, and the options that read them."""
    topology = mdtraj.Topology()
    chain = topology.add_chain()
    residues = [("SER", ["N", "CA", "CB", "OG", "C", "O"])] * 3 + [("HOH", ["O"])] * waters
    for number, (kind, atoms) in enumerate(residues, 1):
        residue = topology.add_residue(kind, chain, number)
        for atom in atoms:
            topology.add_atom(atom, mdtraj.element.get_by_symbol(atom[0]), residue)
    rng, shape = np.random.default_rng(0), (topology.n_atoms, 3)
    xyz = chain_of(shape, rng) + 0.004 * rng.normal(size=(frames, *shape))
    run = mdtraj.Trajectory(xyz, topology, 100 + 0.2 * np.arange(frames))
    run.save(folder / name)
    run[0].save(folder / "run.pdb")
    return folder / name, folder / "run.pdb"


@pytest.mark.parametrize("name", ["run.xtc", "run.trr", "run.dcd", "run.nc"])
@pytest.mark.filterwarnings("ignore:.*netCDF4")
def test_dihedrals_and_step(tmp_path, name):
    path, top = simulate(tmp_path, dihedrals.CHUNK_FRAMES + 50, name)
    found = {series.name: series for _, series in read_each(path, top=top)}
    assert len(found) == 2 + 2 + 2 + 3
    whole = mdtraj.load(path, top=top)
    for angle, index in (("phi:SER3", 1), ("psi:SER1", 0), ("chi1:SER2", 1)):
        expected = getattr(mdtraj, f"compute_{angle.split(':')[0]}")(whole)[1][:, index]
        assert np.array_equal(found[angle], expected)
    if name == "run.dcd":
        assert found["phi:SER2"].times is None
    else:
        assert set(observe(found["phi:SER2"]).steps) == {0, 0.2}


def test_ten_times_the_frames_need_memory_only_for_their_angles(tmp_path, monkeypatch):
    monkeypatch.setattr(dihedrals, "CHUNK_FRAMES", 100)
    # In this process, so that the memory of both halves of the work is counted.
    monkeypatch.setattr(trajectory, "computed_apart", dihedrals.computed)
    peaks = []
    for frames in (300, 300, 3000):
        path, top = simulate(tmp_path, frames, waters=200)
        tracemalloc.start()
        read_each(path, top=top)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    angles_and_time = 2700 * 10 * 8
    assert peaks[2] - peaks[1] < 2 * angles_and_time


def test_refusals(tmp_path, file):
    (tmp_path / "other").mkdir()
    (path, top), (_, other) = simulate(tmp_path, 50), simulate(tmp_path / "other", 1, waters=2)
    cut = file(path.read_bytes()[:-30], "cut.xtc")
    for arguments, cause in [
        ((path, None), "needs its topology.*--top"),
        ((path, other), "18 atoms, but the topology has 20"),
        ((path, tmp_path / "absent.pdb"), "absent.pdb is not a file"),
        ((cut, top), "damaged"),
    ]:
        with pytest.raises(InputError, match=cause):
            read(arguments[0], "phi:SER2", top=arguments[1])


def test_a_decoder_that_crashes_is_a_refusal(tmp_path, file):
    path, top = simulate(tmp_path, 5)
    data = bytearray(path.read_bytes())
    # The first frame's index into the decoder's table of sizes, which it does not check.
    data[84:88] = (2**30).to_bytes(4, "big")
    with pytest.raises(InputError, match="damaged"):
        read(file(bytes(data), "bad.xtc"), "phi:SER2", top=top)


def peptide(rng, numbers, frames=12):
    """Backbones of the residues with these numbers, in a box."""
    topology = mdtraj.Topology()
    chain = topology.add_chain()
    for number in numbers:
        residue = topology.add_residue(str(rng.choice(["ALA", "GLY", "VAL"])), chain, number)
        for atom in ("N", "CA", "C"):
            topology.add_atom(atom, mdtraj.element.get_by_symbol(atom[0]), residue)
    topology.create_standard_bonds()
    bonds = rng.normal(size=(topology.n_atoms, 3)) * 0.3 + np.resize(
        np.eye(3), (topology.n_atoms, 3)
    )
    xyz = np.cumsum(0.15 * bonds / np.linalg.norm(bonds, axis=1, keepdims=True), axis=0)
    xyz = xyz + 0.005 * rng.normal(size=(frames, *xyz.shape))
    box = {
        "unitcell_lengths": np.full((frames, 3), 3.0),
        "unitcell_angles": np.full((frames, 3), 90),
    }
    return mdtraj.Trajectory(xyz, topology, np.arange(frames), **box)


@pytest.fixture
def angles(monkeypatch):
    """Every dihedral by name, read in this process."""
    monkeypatch.setattr(trajectory, "computed_apart", dihedrals.computed)
    return lambda path, top: {series.name: series for _, series in read_each(path, top=top)}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.filterwarnings("ignore:.*netCDF4", "ignore:Casting")
def test_every_format_gives_the_same_named_dihedrals(tmp_path, angles, seed):
    rng = np.random.default_rng(seed)
    first, count = rng.integers(2, 500) if seed else 1, rng.integers(3, 8)
    run = peptide(rng, range(first, first + count))
    expected = {
        f"{kind}:{run.topology.atom(quartet[1]).residue}": values
        for kind in ("phi", "psi", "omega")
        for quartets, found in [getattr(mdtraj, f"compute_{kind}")(run)]
        for quartet, values in zip(quartets, found.T, strict=True)
    }
    # The box splits the molecule.
    whole, run.xyz = run[:], (run.xyz - run.xyz.mean(axis=(0, 1))) % 3
    # MDTraj writes an mmCIF file's residues from 1, whatever their numbers.
    mmcif = ["cif", "cif.gz", "pdbx", "pdbx.gz"]
    tops = [tmp_path / f"top.{kind}" for kind in ["pdb", "pdb.gz", "gro"] + mmcif * (not seed)]
    paths = [tmp_path / f"run{kind}" for kind in trajectory.KINDS]
    for path in tops + paths:
        (run[0] if path in tops else whole if ".xyz" in path.name else run).save(str(path))
    for path in paths:
        for top in tops if path.suffix == ".xtc" else [rng.choice(tops)]:
            found = angles(path, top)
            assert found.keys() == expected.keys(), (path, top)
            for name, values in expected.items():
                assert abs(np.exp(1j * np.asarray(found[name])) - np.exp(1j * values)).max() < 0.05


@pytest.mark.parametrize("numbers", [(1, 2, 1, 2), (1, 2, 7, 8), (1, 2, 3, 4)])
def test_no_dihedral_spans_two_molecules_or_missing_residues(tmp_path, angles, numbers):
    run = peptide(np.random.default_rng(0), numbers)
    run.xyz[:, 6:] += 0.4
    run.save(tmp_path / "run.xtc")
    run[0].save(tmp_path / "run.gro")
    assert len(angles(tmp_path / "run.xtc", tmp_path / "run.gro")) == 6


def test_atoms_in_another_order_are_refused(tmp_path, angles):
    run = peptide(np.random.default_rng(0), range(1, 7))
    run[0].save(tmp_path / "run.pdb")
    run.xyz = np.roll(run.xyz, 4, axis=1)
    run.save(tmp_path / "run.xtc")
    with pytest.raises(InputError, match=r"frame 1, the bond N-CA .* same order"):
        angles(tmp_path / "run.xtc", tmp_path / "run.pdb")


@pytest.mark.filterwarnings("ignore:::mdtraj.utils.unitcell", "ignore:.*netCDF4")
def test_only_what_the_frames_hold_is_read(tmp_path, angles):
    run, top = peptide(np.random.default_rng(0), (1, 2)), tmp_path / "run.pdb"
    run[0].save(top)
    name, true = f"phi:{run.topology.residue(1)}", mdtraj.compute_phi(run)[1][:, 0]
    # In double precision, with no box: positions in the odd frames, and forces in the others.
    with (tmp_path / "run.trr").open("wb") as file:
        for frame, xyz in enumerate(run.xyz.astype(">f8")):
            sizes = [0] * 7 + ([xyz.nbytes, 0, 0] if frame % 2 else [0, 0, xyz.nbytes])
            fields = 1993, 13, 12, b"GMX_trn_file", *sizes, 6, frame, 0, frame, 0
            file.write(struct.pack(">3i12s13i2d", *fields) + xyz.tobytes())
    np.testing.assert_allclose(angles(tmp_path / "run.trr", top)[name], true[1::2], atol=1e-4)
    run.unitcell_lengths = np.full((len(run), 3), 0.1)
    run.save(tmp_path / "run.nc")
    with netcdf_file(tmp_path / "run.nc", "a") as file:
        file.variables["time"][:] = np.zeros(len(run))
    found = angles(tmp_path / "run.nc", top)[name]
    np.testing.assert_allclose(found, true, atol=1e-4)
    assert found.times is None


INPUTS = Path(__file__).parents[3] / "shared" / "inputs" / "trajectories"


@pytest.mark.skipif(not INPUTS.is_dir(), reason="the shared inputs are not here")
@pytest.mark.filterwarnings("ignore:.*netCDF4")
def test_files_as_other_programs_write_them(angles):
    def found(name, top="ala5.pdb"):
        return angles(INPUTS / name, INPUTS / top)

    for files in (("ala5.nc",), ("ala5.nc", "ala5.prmtop"), ("ala5_cell1A.dcd",)):
        assert found(*files)["phi:ALA2"].paths[0][0] == pytest.approx(3.135, abs=1e-3)
    untimed, mixed = (found(name)["phi:ALA2"] for name in ("ala5_notime.nc", "ala5_mixed.trr"))
    assert ([len(path) for path in untimed.paths], untimed.times) == ([2500], None)
    assert observe(mixed).steps.tolist() == [0] + [1] * 239
    assert list(found("dimer.xtc", "dimer.gro")) == list(found("dimer.xtc", "dimer.pdb"))
    assert list(found("capped.xtc", "capped.psf")) == ["phi:ALA1", "psi:ALA1"]
