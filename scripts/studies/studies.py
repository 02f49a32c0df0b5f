"""What the long statistical runs share: a batch of fits, and a command of named sections."""

import argparse
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import jaxdrift as jd
from scripts.docs.doc_tables import Table, write_table


def fit_all(series: list[np.ndarray], **options: Any) -> list[jd.Posterior]:
    """`fit_many`, but a series that fails stops the study."""
    posts = jd.fit_many(series, progress=False, **options)
    for post in posts:
        if isinstance(post, Exception):
            raise post
    return posts


def run_sections(description: str, page: Path, prefix: str, *tables: Callable[[], Table]) -> None:
    """Run the sections named on the command line, or all, and rewrite their tables in `page`."""
    parser = argparse.ArgumentParser(description=description)
    sections = {section.__name__: section for section in tables}
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(sections))
    warnings.simplefilter("ignore", jd.JaxdriftWarning)
    for name in parser.parse_args().sections or sections:
        if name not in sections:
            parser.error(f"unknown section: {name}")
        write_table(page, f"{prefix}-{name}", *sections[name]())
