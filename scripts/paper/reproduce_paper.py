"""Rerun every experiment of van der Meulen, Schauer and van Zanten (2014).

Run `python -m scripts.paper.reproduce_paper [--butane FILE]`. It redraws docs/figures and rewrites
the table of claims in docs/paper.md.
"""

import argparse
import warnings
from pathlib import Path

import jaxdrift as jd
from scripts.docs.doc_tables import write_table
from scripts.paper import dense, sparse
from scripts.paper.claims import HEADER
from scripts.paper.study import Study

EXPERIMENTS = (
    dense.main_example,
    dense.level_and_scale,
    dense.prior_on_level,
    dense.fixed_scale,
    dense.smoothness,
    dense.schauder,
    dense.timings,
    sparse.augmentation,
    sparse.horizon_and_step,
    sparse.gallery,
    sparse.butane,
)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--butane", type=Path, help="a butane dihedral in radians, every 0.2 ps")
    parser.add_argument("--quick", action="store_true", help="a rough run, into build/paper")
    parser.add_argument("--out", type=Path, help="the folder to write to, in place of docs")
    flags = parser.parse_args(arguments)
    out = flags.out or Path(__file__).parents[2] / ("build/paper" if flags.quick else "docs")
    study = Study(out / "figures", flags.quick, flags.butane)
    study.folder.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", jd.JaxdriftWarning)
    for experiment in EXPERIMENTS:
        experiment(study)
    write_table(out / "paper.md", "claims", HEADER, study.claims.rows)


if __name__ == "__main__":
    main()
