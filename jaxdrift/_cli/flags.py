"""The command's flags. One that is not given is absent, so that the library's default holds."""

import argparse
import glob
import math
import os
import re
from collections.abc import Callable, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, NoReturn

from jaxdrift._notices import InputError

Flags = dict[str, Any]

WINDOWS = (
    *("time_column", "missing", "decimal", "encoding", "sheet", "top"),
    *("temperature", "energy_unit", "kt", "spring_per", "forces"),
)
READ = (
    *(name for name in WINDOWS if name not in ("spring_per", "forces")),
    *("age", "day_first", "id_column", "path_columns", "bias_column", "hills", "force_column"),
)
OBSERVE = ("dt", "period", "wrapped", "stride", "log", "discard", "stopped_at")
FIT = (
    *OBSERVE,
    *("sigma", "noise", "equilibrium", "method", "impute", "jumps", "lag", "radial"),
    *("chains", "warmup", "draws", "seed", "checkpoint"),
)
PRIOR = ("basis", "beta", "max_level")
JOINT = (
    *("dt", "period", "stride", "discard", "equilibrium", "method", "lag"),
    *("chains", "warmup", "draws", "seed", "checkpoint"),
)


def parse(arguments: Sequence[str]) -> Flags:
    parser = _parser()
    found, rest = parser.parse_known_args(arguments)
    flags = vars(found)
    if flags["command"] is None and not rest:
        parser.print_help()
        parser.exit()
    # argparse leaves over any files that follow a flag.
    unknown = [word for word in rest if word.startswith("-") or "files" not in flags]
    if unknown:
        asked = " ".join(filter(None, [parser.prog, flags["command"], "--help"]))
        raise InputError(f"{unknown[0]} is not understood. `{asked}` lists the flags.")
    if "files" in flags:
        flags["files"] = [
            one for file in (*flags["files"], *map(_path, rest)) for one in _matches(file)
        ]
        if "hills" in flags:
            flags["hills"] = [one for file in flags["hills"] for one in _matches(file)]
        _check_source(flags)
    return flags


def _matches(pattern: Path) -> list[Path]:
    """Windows' shells leave wildcards to the program. A file that has such a name is itself."""
    found = [] if os.path.lexists(pattern) else sorted(glob.glob(str(pattern)))
    return [Path(name) for name in found] or [pattern]


def _check_source(flags: Flags) -> None:
    """The data are files or windows, and each has flags of its own."""
    if "joint" in flags:
        for name in among(flags, [name for name in (*FIT, *PRIOR, "column") if name not in JOINT]):
            raise InputError(f"--{name.replace('_', '-')} does not go with --joint. Leave it out.")
    elif isinstance(flags.get("period"), tuple):
        raise InputError("--period takes two values only with --joint. Write a decimal as 6.28.")
    if "windows" not in flags:
        if not flags["files"]:
            raise InputError(f"Name a FILE of data. See `jaxdrift {flags['command']} --help`.")
        if "spring_per" in flags:
            raise InputError("--spring-per is about the springs of --windows. Leave it out.")
        if "forces" in flags:
            raise InputError("--pull-forces goes with --windows, which lists the pullx files.")
    elif flags["command"] == "batch":
        raise InputError("Windows make one fit together. Use `jaxdrift fit --windows`.")
    elif flags["files"]:
        raise InputError(f"--windows lists the files itself. Leave out {flags['files'][0]}.")
    elif unused := [name for name in among(flags, READ) if name not in WINDOWS]:
        raise InputError(
            f"--{unused[0].replace('_', '-')} does not go with --windows. Leave it out."
        )


def among(flags: Flags, names: Sequence[str]) -> Flags:
    return {name: flags[name] for name in names if name in flags}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, argument_default=argparse.SUPPRESS, **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message.removeprefix('argument ')}. See `{self.prog} --help`.")


def _parser() -> _Parser:
    parser = _Parser(
        prog="jaxdrift",
        description="Learn the drift b of dX = b(X) dt + sigma dW from a time series.",
        epilog="Start with `jaxdrift demo`. `jaxdrift fit --help` lists the flags of a fit.",
    )
    version = f"jaxdrift {metadata.version('jaxdrift')}"
    parser.add_argument("--version", action="version", version=version)
    parser.set_defaults(command=None)
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", prog="jaxdrift")

    def command(name: str, purpose: str, usage: str | None = None) -> Any:
        return commands.add_parser(name, help=purpose, description=purpose, usage=usage)

    demo = command("demo", "Simulate the paper's main example and fit it.")
    _output(demo, "where to write (default: jaxdrift-demo, numbered if that is taken)", False)
    demo.add_argument("--seed", type=_seed, metavar="N", help="of the path and the sampler (0)")
    usage = "%(prog)s FILE... [flags] --out DIR"
    fit = command("fit", "Fit one series. Several files are paths of one process.", usage)
    batch = command("batch", "Fit each file, column and id apart, and tabulate the results.", usage)
    for each, column in (
        (fit, "the values"),
        (batch, "one to fit, or a pattern such as 'chi1*'; repeat it (default: all)"),
    ):
        each.add_argument(
            "files", nargs="*", default=[], type=_path, metavar="FILE", help="the data"
        )
        _output(each, "the directory to write to; it is made if need be", True)
        _reading(each.add_argument_group("reading the file").add_argument, column)
        pairs = "fit these two columns together, as a surface; a batch takes it repeatedly"
        each.add_argument("--joint", action="append", metavar="A,B", help=pairs)
        _biases(each.add_argument_group("biased runs").add_argument, each is fit)
        _series(each.add_argument_group("the series"))
        _model(each.add_argument_group("the model").add_argument)
        _sampler(each.add_argument_group("the sampler").add_argument)
    batch.add_argument(
        "--scheduler", metavar="ADDRESS", help="fit on this Dask scheduler's workers"
    )
    return parser


def _output(parser: Any, purpose: str, required: bool) -> None:
    add = parser.add_argument
    add("--out", type=_path, metavar="DIR", required=required, help=purpose)
    add("--overwrite", action="store_true", default=False, help="replace earlier results in DIR")
    add("--quiet", action="store_true", default=False, help="print only warnings and errors")


def _reading(add: Callable[..., Any], column: str) -> None:
    either = argparse.BooleanOptionalAction
    add("--column", action="append", metavar="NAME|N", help=f"{column}; columns count from 1")
    add("--time-column", metavar="NAME|N|none", help="the times, if the file does not mark them")
    add("--id-column", metavar="NAME|N|none", help="rows with the same id are one path")
    add("--path-columns", metavar="LIST", help="columns that are each a path, as 1-39 or a,b,c")
    add("--sheet", metavar="NAME|N", help="a workbook's sheet, if several hold data")
    add("--top", type=_path, metavar="FILE", help="a trajectory's topology, to read its dihedrals")
    add("--missing", action="append", metavar="CODE", help="a code for a missing value; repeatable")
    add("--age", action=either, help="whether the time column counts back from the present")
    add("--decimal", choices=(".", ","), metavar=".|,", help="the decimal mark")
    add("--day-first", action="store_true", help="01/02/2024 is in February")
    add(
        "--month-first", "--no-day-first", action="store_false", dest="day_first", help="in January"
    )
    add("--encoding", metavar="NAME", help="the text's encoding, if it is not recognised")


def _biases(add: Callable[..., Any], windows: bool) -> None:
    def shown(purpose: str) -> str:
        return purpose if windows else argparse.SUPPRESS

    listing = shown("WHAM's metadata file of umbrella windows, or a list of pullx files")
    add("--windows", type=_path, metavar="METADATA", help=listing)
    forces = shown("for GROMACS, the list of pullf files; no metadata are then needed")
    add("--pull-forces", type=_path, dest="forces", metavar="LIST", help=forces)
    angle = shown("if the springs are per that angle squared, and the values in the other")
    add("--spring-per", type=str.lower, choices=("rad", "deg"), metavar="rad|deg", help=angle)
    add("--bias-column", metavar="NAME|N", help="the printed energy of any bias, or a list")
    hills = "PLUMED's HILLS or KERNELS; repeat it for restarts, walkers or runs"
    add("--hills", type=_path, action="append", metavar="FILE", help=hills)
    add("--force-column", metavar="NAME|N", help="the applied force, as in ABF")
    add("--stopped-at", type=_stop, metavar="X|none", help="where runs were stopped on arrival")
    add("--temperature", type=_number(), metavar="T", help="in kelvin")
    add("--energy-unit", metavar="kcal/mol|kJ/mol|eV|kT", help="of the springs, hills or columns")
    add(
        "--kt", type=_number(), metavar="E", help="kT in the files' own unit, in place of those two"
    )


def _series(group: Any) -> None:
    add = group.add_argument
    add("--dt", type=_number(), metavar="H", help="the step between rows, before --stride")
    add("--stride", type=_count(1), metavar="K", help="use every K-th row")
    add("--discard", type=_count(0), metavar="N", help="drop the first N rows of each path")
    add(
        "--period",
        type=_periods,
        metavar="360|2pi|none",
        help="needed unless the file states it; two for --joint, as 360,none",
    )
    add("--radial", action="store_true", help="a distance in 3D: report F + 2 log r as well")
    add("--log", action="store_true", help="fit the logarithm of the values")
    either = group.add_mutually_exclusive_group().add_argument
    either("--wrapped", action="store_true", help="angles of unknown winding")
    either("--unwrapped", action="store_false", dest="wrapped", help="a path on the line")


def _model(add: Callable[..., Any]) -> None:
    sigma, fitted = _number("auto", "constant", "varying"), _number("fit", zero=True)
    add("--lag", type=_lag, metavar="auto|N", help="score pairs N rows apart (auto)")
    add("--sigma", type=sigma, metavar="S|auto|constant|varying", help="known, or fitted (auto)")
    add("--noise", type=fitted, metavar="S|fit", help="the measurement error's size (0)")
    either = argparse.BooleanOptionalAction
    add("--equilibrium", action=either, help="assume no net rotation (only for biased runs)")
    add("--basis", type=str.lower, choices=("fourier", "schauder"), help="(fourier)")
    add("--beta", type=fitted, metavar="B|fit", help="the prior's smoothness (fit)")
    add("--max-level", type=_count(1), metavar="J", help="the basis's highest level")


def _sampler(add: Callable[..., Any]) -> None:
    methods = ("auto", "continuous", "bridge", "marginal", "laplace", "stationary", "reweight")
    add(
        "--method",
        type=str.lower,
        choices=methods,
        metavar="M",
        help=", ".join(methods) + " (auto)",
    )
    add("--impute", type=_count(0), metavar="N", help="points imputed in each gap by bridge")
    add("--jumps", type=str.lower, choices=("gibbs", "walk"), help="moves between levels (gibbs)")
    add("--chains", type=_count(1), metavar="N", help="(2)")
    add("--warmup", type=_count(0), metavar="N", help="sweeps to discard (chosen from the data)")
    add("--draws", type=_count(1), metavar="N", help="for each chain (until converged)")
    add("--seed", type=_seed, metavar="N", help="(0)")
    add("--checkpoint", type=_path, metavar="DIR", help="save progress here, and resume from it")


def _refuse(wanted: str, text: str) -> NoReturn:
    raise argparse.ArgumentTypeError(f"must be {wanted}, not {text!r:.60}")


def _float(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _number(*words: str, zero: bool = False) -> Callable[[str], float | str]:
    def read(text: str) -> float | str:
        if text.lower() in words:
            return text.lower()
        if not (0 < _float(text) < math.inf or (zero and _float(text) == 0)):
            _refuse(" or ".join(["a positive number", *["0"] * zero, *words]), text)
        return float(text)

    return read


def _count(least: int, most: int | None = None) -> Callable[[str], int]:
    def read(text: str) -> int:
        if not (_float(text).is_integer() and least <= _float(text) <= (most or math.inf)):
            _refuse(f"a whole number from {least} " + (f"to {most:,}" if most else "up"), text)
        return int(float(text))

    return read


_seed = _count(0, 2**32 - 1)


def _lag(text: str) -> int | str:
    if text.lower() == "auto":
        return "auto"
    if not (_float(text).is_integer() and _float(text) >= 1):
        _refuse("auto or a whole number from 1 up", text)
    return int(float(text))


def _stop(text: str) -> float | bool:
    if text.lower() != "none" and not math.isfinite(_float(text)):
        _refuse("a number, or none", text)
    return text.lower() != "none" and float(text)


def _periods(text: str) -> Any:
    return tuple(_period(one.strip()) for one in text.split(",")) if "," in text else _period(text)


def _period(text: str) -> float | None:
    if text.lower() == "none":
        return None
    turns = re.fullmatch(r"(.*?)[ *]*(?:pi|π)", text.lower())
    period = _float(turns[1] or "1") * math.pi if turns else _float(text)
    if not 0 < period < math.inf:
        _refuse("a positive number such as 360, a multiple of pi such as 2pi, or none", text)
    return period


def _path(text: str) -> Path:
    if not text:
        _refuse("a path", text)
    return Path(os.path.expanduser(text))
