"""The output directory: checked before the long work, and filled only with finished files."""

import contextlib
import itertools
import os
import shutil
import time
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import filelock

from jaxdrift._files import check_replaceable, publish
from jaxdrift._notices import InputError

STAGE = ".jaxdrift-partial-"
LOCK = ".lock"
ABANDONED = 24 * 3600
"""Seconds after which a staging directory that nobody locks is taken to be a killed run's. The
wait is for file systems on which one machine does not see another's locks."""


@contextlib.contextmanager
def locked(path: Path) -> Iterator[bool]:
    """Hold the system's lock on a file, which ends with the process. Yields False if another has
    it. On a file system that has no locks, it is always free."""
    with contextlib.ExitStack() as stack:
        free = True
        try:
            stack.enter_context(filelock.FileLock(path, timeout=0))
        except filelock.Timeout:
            free = False
        except NotImplementedError:
            pass
        yield free


@dataclass
class Destination:
    """A directory, and the `names` that a command writes in it. No user's file there is touched.

    The last name is the last to be moved into place. `earlier` are the files of results that these
    replace. Any that have other names are then removed, so that the two are never mixed.
    """

    path: Path
    names: Sequence[str]
    overwrite: bool = False
    earlier: Sequence[str] = ()

    def taken(self) -> list[str]:
        return [name for name in self.names if os.path.lexists(self.path / name)]

    def check(self, inputs: Sequence[Path] = (), resuming: bool = False) -> None:
        """Refuse now what would fail, or destroy something, at the end."""
        self._probe()
        sources = {os.path.realpath(file) for file in inputs}
        self.earlier = [n for n in self.earlier if os.path.realpath(self.path / n) not in sources]
        for name in self.taken():
            target = self.path / name
            if os.path.realpath(target) in sources:
                raise InputError(f"The results would replace the data in {target}. Change --out.")
            if not (self.overwrite or resuming):
                raise InputError(
                    f"{self.path} already holds {', '.join(self.taken())}. "
                    "Choose another --out, or pass --overwrite to replace them."
                )
            if target.is_dir() == bool(target.suffix):
                kind = "a directory" if target.is_dir() else "not a directory"
                raise InputError(f"{target} is {kind}. Move it, or choose another --out.")
            if target.suffix:
                check_replaceable(target)

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            yield
        except OSError as error:
            raise self._unwritable(error) from error

    @contextlib.contextmanager
    def staging(self) -> Iterator[Path]:
        """Yield a hidden directory to write in, and move its files into place afterwards."""
        with self.writing():
            self._sweep()
            stage = self._new_stage()
            try:
                with locked(stage / LOCK):
                    yield stage
                    self._publish(stage)
            finally:
                shutil.rmtree(stage, ignore_errors=True)

    def _new_stage(self) -> Path:
        """Not from tempfile: on Windows, files keep its owner-only permissions when they move."""
        stage = self.path / f"{STAGE}{uuid.uuid4().hex[:12]}"
        stage.mkdir()
        return stage

    def _publish(self, stage: Path) -> None:
        if self.taken() and not self.overwrite:
            # Another run got there first, and neither's results should be lost.
            self.path = unused(self.path / "run")
            self.path.mkdir()
        publish({stage / name: self.path / name for name in self.names if (stage / name).exists()})
        for name in set(self.earlier) - set(self.names) if self.overwrite else ():
            if (self.path / name).is_file():
                (self.path / name).unlink()

    def _probe(self) -> None:
        """Write for real, because permissions do not show a read-only disk or an invalid name."""
        absent = [path for path in (self.path, *self.path.parents) if not os.path.lexists(path)]
        if not absent[:1] and not os.path.isdir(self.path):
            raise InputError(f"{self.path} is not a directory. Choose another --out.")
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._new_stage().rmdir()
        except OSError as error:
            raise self._unwritable(error) from error
        finally:
            for path in absent:
                with contextlib.suppress(OSError):
                    path.rmdir()

    def _sweep(self) -> None:
        """A stage with no lock in it is an earlier release's, whose run may still be going."""
        for lock in self.path.glob(f"{STAGE}*/{LOCK}"):
            with contextlib.suppress(OSError):
                if time.time() - lock.parent.stat().st_mtime > ABANDONED:
                    with locked(lock) as free:
                        abandoned = free
                    if abandoned:
                        shutil.rmtree(lock.parent)

    def _unwritable(self, error: OSError) -> InputError:
        cause = error.strerror or error
        return InputError(f"Cannot write in {self.path}: {cause}. Choose another --out.")


def unused(path: Path) -> Path:
    """`path`, or else the first of path-2, path-3 and so on that does not exist."""
    numbered = (path.with_name(f"{path.name}-{n}") for n in itertools.count(2))
    return next(one for one in itertools.chain([path], numbered) if not os.path.lexists(one))
