"""Which arrays to load, in a format whose arrays can only be loaded whole."""

import re
from typing import NamedTuple

from jaxdrift._readers.options import Options
from jaxdrift._readers.source import check_bytes

_SMALL_BYTES = 50_000_000
"""So much loads in a moment, and lets a message list the columns."""


class Whole(NamedTuple):
    """A variable, with the names in it, the count of its values, and its size in bytes."""

    name: str
    names: set[str]
    values: int
    size: int


def needed(variables: list[Whole], options: Options, limit: int | None = None) -> list[str]:
    """Those named in the options, and the others that are small enough to be their times or ids.

    With no column named, all. Only these count towards the limit.
    """
    words = [*options.columns, options.time_column, options.id_column, options.bias_column]
    words.append(options.force_column)
    parts = {x.casefold() for word in words for x in re.split(r"[/.,]", str(word))}
    parts |= {str(word).casefold() for word in words}
    asked = [one for one in variables if parts & {name.casefold() for name in one.names}]
    if asked and options.columns and not any(str(x).isdigit() for x in options.columns):
        largest = max(max(one.values for one in asked) * 8, _SMALL_BYTES)
        variables = [one for one in variables if one in asked or one.size < 2 * largest]
    check_bytes(sum(one.size for one in variables), limit)
    return [one.name for one in variables]
