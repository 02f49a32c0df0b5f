"""How the library tells users that something is wrong."""

from typing import NamedTuple

MOST_NAMED = 5
"""In one message."""


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the cure."""


class JaxdriftWarning(UserWarning):
    """A reason to doubt a result."""


class Notice(NamedTuple):
    """A warning kept with a result: a stable code, and what is wrong and what to do next."""

    code: str
    message: str


def listed(names: list[str]) -> str:
    more = f" and {len(names) - MOST_NAMED:,} more" if len(names) > MOST_NAMED else ""
    return ", ".join(names[:MOST_NAMED]) + more
