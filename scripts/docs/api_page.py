"""Write docs/api.md from the signatures and docstrings of the names in `jaxdrift.__all__`."""

import inspect
import re
import textwrap
from collections import ChainMap
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import jaxdrift as jd
from jaxdrift._files import replacing

PAGE = Path(__file__).resolve().parents[2] / "docs" / "api.md"
COMMAND = "python -m scripts.docs.api_page"
WIDTH = 88

LISTS = {"Args": "Arguments", "Attributes": "Attributes", "Raises": "Raises", "Warns": "Warns"}
"""Sections of a docstring whose lines are `name: meaning`, with their headings on the page."""


def page() -> str:
    names = sorted(jd.__all__, key=lambda name: (inspect.isclass(getattr(jd, name)), name))
    blocks = [
        "# API",
        f"Every public name of `import jaxdrift as jd`. `{COMMAND}` writes this page from the\n"
        "docstrings, so edit those.",
        " · ".join(f"[`{name}`](#jd{name.lower()})" for name in names),
    ]
    for name in names:
        blocks += entry(name, getattr(jd, name))
    return "\n\n".join(blocks) + "\n"


def entry(name: str, value: Any) -> Iterator[str]:
    yield f"## `jd.{name}`"
    if is_called_by_users(value):
        yield call(f"jd.{name}", value)
    yield from prose(name, value)
    if inspect.isclass(value):
        for member, function in members(value):
            yield f"### `{name}.{member}`"
            if inspect.isroutine(getattr(value, member)):
                yield call(member, function)
            yield from prose(f"{name}.{member}", function)


def is_called_by_users(value: Any) -> bool:
    """A warning has no signature to show, and a posterior comes from a fit or from `load`."""
    return not (
        value in (jd.Posterior, jd.JointPosterior)
        or (inspect.isclass(value) and issubclass(value, Warning))
    )


def members(cls: type) -> Iterator[tuple[str, Callable]]:
    """Public methods and properties that have a docstring, in the order of the source."""
    own = [vars(one) for one in cls.__mro__ if one.__module__.startswith("jaxdrift._api")]
    for name, member in ChainMap(*own or [vars(cls)]).items():
        if isinstance(member, property):
            member = member.fget
        elif isinstance(member, cached_property):
            member = member.func
        function = getattr(member, "__func__", member)
        if not name.startswith("_") and inspect.isfunction(function) and function.__doc__:
            yield name, function


def call(name: str, function: Callable) -> str:
    """The signature, without annotations: those print differently from one version to the next."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name not in ("self", "cls") and not parameter.name.startswith("_")
    ]
    text = str(inspect.Signature(parameters)).replace("=Ellipsis", "=...")
    text = re.sub(r"\d\.\d{8,}", lambda number: f"{float(number[0]):.4g}", text)
    lines = textwrap.fill(name + text, WIDTH, subsequent_indent="    ", break_on_hyphens=False)
    # Not marked as Python, or ruff would format it anew and leave the page stale.
    return f"```text\n{lines}\n```"


def prose(name: str, value: Any) -> Iterator[str]:
    """A docstring in Google's style, as blocks of Markdown."""
    if not value.__doc__:
        raise ValueError(f"jd.{name} has no docstring.")
    # An indented paragraph continues the section above it.
    for block in re.split(r"\n\n(?=\S)", inspect.cleandoc(value.__doc__)):
        section = re.fullmatch(r"(\w+):\n(\s.*)", block, re.S)
        if section is None:
            yield from paragraphs(block)
        elif section[1] in LISTS:
            yield f"**{LISTS[section[1]]}**"
            yield bullets(section[2])
        elif section[1].startswith("Example"):
            yield f"```text\n{textwrap.dedent(section[2])}\n```"
        else:
            yield f"**{section[1]}**"
            yield from paragraphs(textwrap.dedent(section[2]))


def paragraphs(text: str) -> Iterator[str]:
    """An indented paragraph is code. Indented lines straight after a colon are a list."""
    for paragraph in text.split("\n\n"):
        if paragraph.startswith("    "):
            yield paragraph
        elif listing := re.fullmatch(r"(.*?:)\n(    .*)", paragraph, re.S):
            yield from (escaped(listing[1]), bullets(listing[2]))
        else:
            yield escaped(paragraph)


def bullets(lines: str) -> str:
    return "\n".join(map(list_item, re.split(r"\n+(?=\S)", textwrap.dedent(lines))))


def list_item(item: str) -> str:
    names, found, meaning = " ".join(item.split()).partition(": ")
    if not found:
        return f"- {escaped(names)}"
    return "- " + ", ".join(f"`{name}`" for name in names.split(", ")) + f": {escaped(meaning)}"


def escaped(text: str) -> str:
    """Outside backticks, keep `*grid.shape` from starting italics and `<name>` from being a tag."""
    markup = r"(`[^`]*`|\*\w[\w ]*\*)|([*<])"
    return re.sub(markup, lambda match: match[1] or "\\" + match[2], text)


def main() -> None:
    text = page()
    with replacing(PAGE) as scratch:
        scratch.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
