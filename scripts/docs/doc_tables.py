"""Measured tables in the docs, kept between markers so that scripts can rewrite them."""

import platform
import re
from importlib.metadata import version
from pathlib import Path

from jaxdrift._cores import cores
from jaxdrift._files import replacing

END = "<!-- /table -->"

Table = tuple[list[str], list[list[str]]]


def markdown(header: list[str], rows: list[list[str]]) -> str:
    """A Markdown table, without a final newline."""
    if any(len(row) != len(header) for row in rows):
        raise ValueError(f"every row needs {len(header)} cells, like the header")
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(_cell, line)) + " |" for line in lines)


def _cell(text: str) -> str:
    return " ".join(text.split()).replace("|", r"\|")


def read_table(page: Path, name: str) -> Table | None:
    """The header and rows of the table marked `name` in `page`, if there is one."""
    _, table, _ = _split(page, name)
    lines = [line.strip() for line in (table or "").splitlines() if line.lstrip().startswith("|")]
    if not lines:
        return None
    header, _, *rows = (
        [cell.strip().replace(r"\|", "|") for cell in re.split(r"(?<!\\)\|", line)[1:-1]]
        for line in lines
    )
    return header, rows


def write_table(page: Path, name: str, header: list[str], rows: list[list[str]]) -> None:
    """Replace the table marked `name` in `page`, or append it if there is none."""
    block = f"{_start(name)}\n\n{markdown(header, rows)}\n\n{END}"
    before, old, after = _split(page, name)
    if old is not None:
        text = before + block + after
    else:
        text = f"{before.rstrip()}\n\n{block}\n" if before.strip() else f"{block}\n"
    page.parent.mkdir(parents=True, exist_ok=True)
    with replacing(page) as scratch:
        scratch.write_text(text, encoding="utf-8")


def _start(name: str) -> str:
    return f"<!-- table:{name} -->"


def _split(page: Path, name: str) -> tuple[str, str | None, str]:
    """The text before, between and after the table's markers. Without them, all is before."""
    text = page.read_text(encoding="utf-8") if page.exists() else ""
    before, found, rest = text.partition(_start(name))
    if not found:
        return text, None, ""
    table, closed, after = rest.partition(END)
    # Running on to a later table's end would delete the prose between the two.
    if not closed or "<!-- table:" in table:
        raise ValueError(f"{page}: {_start(name)} is not closed; add {END} after its table")
    return before, table, after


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
