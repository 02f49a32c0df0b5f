"""The flags of `jaxdrift fit` for each real file and set, with no option that tunes the fit.

The files belong to others, and are not shipped: the docs name their sources.
"""

import tarfile
from pathlib import Path

import numpy as np

RADIANS, LINE = "--period 2pi --equilibrium", "--period none"
SERIES = {
    "Butane": f"butane.csv --dt 0.2 {RADIANS}",
    "Alanine, short: phi": "alanine.colvar --column phi --equilibrium",
    "Alanine, short: psi": "alanine.colvar --column psi --equilibrium",
    "Alanine, long: phi": f"alanine-long.npy --column 1 --dt 1 {RADIANS}",
    "Alanine, long: psi": f"alanine-long.npy --column 2 --dt 1 {RADIANS}",
    "Alanine under metadynamics": "metadynamics.colvar --column phi --equilibrium",
    "Alanine, `gmx rama`: phi": "rama.xvg --column 1 --dt 0.02 --period 360 --equilibrium",
    "Ligand torsion": "torsion.xvg --equilibrium",
    "Restrained solute": f"pullx.xvg {LINE}",
    "Colloid on a ring": "ring-colloid.txt --column 1 --dt 0.00666667 --period 2pi",
    "Trapped bead": f"trap-water.txt --column 1 --time-column 2 {LINE}",
    "Wind direction": "wind.txt --column WDIR",
    "Ice core: log Ca": f"ngrip.csv --column Ca --log {LINE}",
    "Treasury bill": f"tbill.csv {LINE}",
    "Volatility index": f"vix.csv --column CLOSE {LINE}",
    "Colloid near a wall": f"wall-colloid.mat --column z --dt 0.0166667 {LINE}",
    "Mouse": f"deeplabcut.csv --column 53 --dt 0.04 {LINE}",
    "Birds' heading": "movebank.csv.gz --column heading --period 360",
    "Cell tracks": f"trackmate.csv --column POSITION_X {LINE}",
    "Driven bead, workbook": f"tweezers.xlsx --dt 1.526e-5 {LINE}",
    "Driven bead, MATLAB": f"tweezers.mat --dt 1.526e-5 {LINE}",
    "Hopping, slow": f"hopping-slow.txt.gz --dt 1e-4 {LINE}",
    "Hopping, fast": f"hopping-fast.txt.gz --dt 1e-4 {LINE}",
    "Riboswitch": f"riboswitch.txt.gz --dt 1e-4 {LINE}",
    "End-to-end distance": f"end-to-end.csv.gz --dt 1 {LINE}",
    "Magnetic bead": f"magnetic-bead.csv.gz --dt 0.0025 {LINE}",
    "Rotating bead: x": f"rotating-bead.mat --column x --dt 0.01 {LINE}",
    "Alanine, 501 frames: phi": "peptide.xtc --top peptide.pdb --column 2 --equilibrium",
    "PLUMED, a restart": f"restart-continues.colvar --column sum_abs {LINE}",
    "PLUMED, a reset clock": f"restart-resets.colvar --column mu1 {LINE}",
    "Colvars": "namd.colvars.traj namd.restart.colvars.traj --column phi --dt 1 --period 360",
    "Cells between two islands": f"{{ready}}/cells.csv --path-columns 1-149 --dt 10 {LINE}",
    "Peptide: chi1 of TRP10": "hairpin.xtc --top hairpin.pdb --column chi1:TRP10",
    "cpptraj, 10 rows": "cpptraj.dat --column phi:2 --dt 1 --period 360",
}

WARM = "--temperature 300 --energy-unit"
WINDOWS = {
    "26 windows on valine": f"--windows valine-windows/metadata.dat {WARM} kcal/mol",
    "25 on dialanine": f"--windows dihedral-windows/metadata.dat {WARM} kJ/mol --period 2pi",
    "27 on pyrimidine": "--windows pyrimidine-windows/pullx.dat "
    "--pull-forces pyrimidine-windows/pullf.dat --temperature 298.15",
    "47 on an ion pair": f"--windows nacl-windows/metadata.dat {WARM} kJ/mol",
}
PLUMED = "--temperature 300"
BIASED = {
    "Hills on phi": f"metad-phi/COLVAR --column phi --hills metad-phi/HILLS {PLUMED}",
    "Hills, printed": f"metadynamics.colvar --column phi --bias-column metad.bias {PLUMED}",
    "A solute, ABF": "abf-water/*.traj --column PosZ --force-column fa_PosZ --dt 2 "
    "--period 28.5357 --temperature 308 --energy-unit kcal/mol",
    "Protein G, printed hills": "protein-g/COLVAR.* --column q --bias-column metad.bias "
    f"--temperature 312 {LINE}",
    "Protein G, OPES": "{ready}/run_*/*.colvar --column e --bias-column opes.bias "
    f"--temperature 312 {LINE}",
    "An ion pair beside a wall": "nacl-wall.colvar --column dist --bias-column uwall.bias "
    f"{PLUMED} {LINE}",
    "An ion pair under VES": "nacl-ves/COLVAR --column dist --bias-column ves.bias,uwall.bias "
    f"{PLUMED} {LINE}",
    "Kernels alone": f"deeplda.kernels.gz --column deep.node-0 --bias-column logweight "
    f"{PLUMED} {LINE}",
}
JOINT = {
    "Alanine, long: both angles": f"alanine-long.npy --joint 1,2 --dt 1 {RADIANS}",
    "Alanine, short: both angles": "alanine.colvar --joint phi,psi --equilibrium",
    "Alanine, `gmx rama`: both angles": "rama.xvg --joint 1,2 --dt 0.02 --period 360 --equilibrium",
    "Rotating bead": f"rotating-bead.mat --joint x,y --dt 0.01 {LINE}",
    "Fish": f"fish.csv --joint 1,2 --dt 0.12 {LINE}",
    "El Niño": f"enso.nc --joint Nino34,WWV {LINE}",
    "Ice core, two proxies": f"ngrip-joint.csv --joint d18o,logdust {LINE}",
    "625 windows": f"--windows {{ready}}/metadata.dat --joint 2,3 {WARM} kJ/mol --period 2pi",
    "Hills on both angles, printed": "metadynamics.colvar --joint phi,psi "
    f"--bias-column metad.bias {PLUMED}",
    "OPES on both angles": "opes-phi-psi/COLVAR --joint phi,psi "
    f"--hills opes-phi-psi/KERNELS {PLUMED}",
    "Helicene, hills alone": "helicene.hills.gz --joint tor,d --hills helicene.hills.gz "
    f"{PLUMED} {LINE}",
    "Polymerase, printed OPES": "polymerase.colvar.gz --joint model.node-0,model.node-1 "
    f"--bias-column opes.bias --temperature 310 {LINE}",
}
EVERY = SERIES | WINDOWS | BIASED | JOINT

LOST_FRAME = 50
"""Cells' positions beyond this mark a lost frame."""


def prepare(data: Path, ready: Path) -> None:
    """Unpack the archives, and write the cells' tracks as columns."""
    for name in ("surface-windows.tar.gz", "protein-g-opes.tar.gz"):
        with tarfile.open(data / name) as archive:
            archive.extractall(ready, filter="data")
    tracks = np.loadtxt(data / "cells.txt").T
    np.savetxt(ready / "cells.csv", np.where(abs(tracks) > LOST_FRAME, np.nan, tracks), "%.5g", ",")


def arguments(flags: str, data: Path, ready: Path) -> list[str]:
    """As a shell in the folder `data` would give them."""
    words = []
    for word in flags.format(ready=ready).split():
        folder = ready if word.startswith(str(ready)) else data
        pattern = word.removeprefix(f"{ready}/")
        words += sorted(map(str, folder.glob(pattern))) if "*" in word else [word]
    return words
