"""The `jaxdrift` command: flags in, an exit status out."""

import gc
import importlib
import os
import shlex
import sys
import warnings
from collections.abc import Sequence

from jaxdrift._cli.flags import Flags, parse
from jaxdrift._cli.terminal import Terminal
from jaxdrift._files import WRITING
from jaxdrift._notices import InputError, JaxdriftWarning

BAD_INPUT, INTERRUPTED = 2, 130

YOUNG_OBJECTS = 200_000
"""Between collections of cycles. At Python's own threshold, walking the objects of the libraries
again and again takes a tenth of a command's time."""


def main() -> int:
    """The entry point. It owns the process, so it alone may change Python's and JAX's settings."""
    gc.set_threshold(YOUNG_OBJECTS)
    status = run(sys.argv[1:], cache=True)
    if status == INTERRUPTED:
        # Python would wait for its threads, and one that is compiling cannot be stopped.
        with WRITING:
            os._exit(status)
    gc.freeze()
    return status


def run(arguments: Sequence[str], cache: bool = False) -> int:
    flags: Flags = {}
    try:
        flags = parse(arguments)
        with warnings.catch_warnings():
            # The commands print these themselves, without Python's file names and line numbers.
            warnings.simplefilter("ignore", JaxdriftWarning)
            terminal = Terminal(flags["quiet"])
            with terminal.stage("Starting"):
                if cache:
                    importlib.import_module("jaxdrift._cli.cache").enable()
                command = importlib.import_module(f"jaxdrift._cli.{flags['command']}")
            command.run(flags, terminal, shlex.join(["jaxdrift", *arguments]))
    except InputError as error:
        Terminal().error(f"Error: {error}")
        return BAD_INPUT
    except MemoryError:
        Terminal().error("Error: Out of memory. Use fewer rows (--stride) or fewer --draws.")
        return BAD_INPUT
    except KeyboardInterrupt:
        resumes = "checkpoint" in flags or flags.get("command") == "batch"
        resume = " Run the same command again to resume." * resumes
        Terminal().error(f"Interrupted.{resume}")
        return INTERRUPTED
    return 0
