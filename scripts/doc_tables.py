"""Measured tables in the docs, kept between markers so that scripts can rewrite them."""

import platform
import re
from importlib.metadata import version
from pathlib import Path

from jaxdrift._cores import cores
from jaxdrift._files import replacing

END = "<!-- /table -->"


def markdown(header: list[str], rows: list[list[str]]) -> str:
    """A Markdown table, without a final newline."""
    if any(len(row) != len(header) for row in rows):
        raise ValueError(f"every row needs {len(header)} cells, like the header")
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(_cell, line)) + " |" for line in lines)


def _cell(text: str) -> str:
    return " ".join(text.split()).replace("|", r"\|")


def write_table(page: Path, name: str, header: list[str], rows: list[list[str]]) -> None:
    """Replace the table marked `name` in `page`, or append it if there is none."""
    start = f"<!-- table:{name} -->"
    block = f"{start}\n\n{markdown(header, rows)}\n\n{END}"
    text = page.read_text(encoding="utf-8") if page.exists() else ""
    before, found, rest = text.partition(start)
    if found:
        old, closed, after = rest.partition(END)
        # Running on to a later table's end would delete the prose between the two.
        if not closed or "<!-- table:" in old:
            raise ValueError(f"{page}: {start} is not closed; add {END} after its table")
        text = before + block + after
    else:
        text = f"{text.rstrip()}\n\n{block}\n" if text.strip() else f"{block}\n"
    page.parent.mkdir(parents=True, exist_ok=True)
    with replacing(page) as scratch:
        scratch.write_text(text, encoding="utf-8")


def machine() -> str:
    """The CPU, usable cores, Python and JAX that a measurement ran on, in one line."""
    count = cores()
    return (
        f"{_processor()}, {count} core{'' if count == 1 else 's'}, "
        f"Python {platform.python_version()}, JAX {version('jax')}"
    )


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"^model name\s*:\s*(.+)", info.read_text(), re.M) if info.exists() else None
    return named[1] if named else platform.processor() or platform.machine()
