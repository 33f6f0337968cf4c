"""Replace several files as one: drafts, a journal and a lock let a swap be finished or undone after a kill."""

from __future__ import annotations

import contextlib
import errno
import glob
import json
import os
import shutil
import sys
import time
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import BinaryIO

#: While a folder is being replaced, this sub-folder holds the drafts, the earlier files, a journal and a lock.
WORKSHOP = ".caribou-game-writing"
_JOURNAL = "journal.json"
#: Seconds to wait for another process that is writing the same folder; a large one takes a few.
_PATIENCE = 60.0
#: Seconds between tries of a refused rename. On Windows, virus scanners hold a fresh file for a moment.
_PAUSES = (0.05, 0.15, 0.4) if sys.platform == "win32" else ()


def is_inner(name: str) -> bool:
    """Whether a name that was read from a file stays within its folder on every system."""
    path = PureWindowsPath(name)
    return bool(path.parts) and not path.anchor and ".." not in path.parts


@dataclass(frozen=True)
class Swap:
    """The replacement of several files. How far it has come shows in where they are, so it can resume or go back."""

    folder: Path
    token: str
    written: list[str]
    removed: list[str]
    folders: list[str]

    @classmethod
    def pending(cls, folder: Path) -> Swap | None:
        """The swap that has begun in ``folder`` and has not ended."""
        try:
            swap = cls(folder, **json.loads((folder / WORKSHOP / _JOURNAL).read_bytes()))
            return swap if all(map(is_inner, [swap.token, *swap.written, *swap.removed, *swap.folders])) else None
        except (OSError, ValueError, TypeError):
            return None

    def begin(self, contents: Iterable[bytes]) -> None:
        """Write every draft, and then the journal that says that they are complete."""
        for (_, draft, _), content in zip(self._places(), contents, strict=False):
            draft.write_bytes(content)
        journal = {name: value for name, value in vars(self).items() if name != "folder"}
        replace_file(self.folder / WORKSHOP / _JOURNAL, json.dumps(journal).encode())

    def finish(self) -> None:
        """Put the drafts in place. If any step fails, put everything back and raise."""
        try:
            self._forward()
        except BaseException:
            self._back()
            self._end()
            raise
        self._end()

    def _places(self) -> list[tuple[Path, Path, Path]]:
        """For each file, the written ones first: its place, its draft's, and where its earlier version waits."""
        shop = self.folder / WORKSHOP
        return [
            (self.folder / name, shop / f"{self.token}-{k}.new", shop / f"{self.token}-{k}.old")
            for k, name in enumerate([*self.written, *self.removed])
        ]

    def _forward(self) -> None:
        places = self._places()
        waiting = [(place, draft, old) for place, draft, old in places[: len(self.written)] if draft.exists()]
        for place, _, old in [*reversed(waiting), *places[len(self.written) :]]:
            if place.is_file():
                _move(place, old)
        for name in self.folders:
            (self.folder / name).mkdir(exist_ok=True)
        for place, draft, _ in waiting:
            _move(draft, place)

    def _back(self) -> None:
        places = self._places()
        written, removed = places[: len(self.written)], places[len(self.written) :]
        for place, draft, _ in reversed(written):
            if not draft.exists() and place.is_file():
                shutil.move(place, draft)  # it copies where a rename is refused
        for place, _, old in [*removed, *written]:
            if old.exists():
                shutil.move(old, place)

    def _end(self) -> None:
        _discard(self.folder / WORKSHOP / _JOURNAL)  # should it stay, the next reader finishes the swap
        for place, _, _ in self._places():  # drafts of single files, such as a report, whose writer was killed
            _discard(*place.parent.glob(f".{glob.escape(place.name)}.{'[0-9a-f]' * 8}*.tmp"))
        inner = {parent for name in (*self.written, *self.removed) for parent in Path(name).parents[:-1]}
        for name in sorted(inner, reverse=True):
            with contextlib.suppress(OSError):  # only an empty folder goes
                (self.folder / name).rmdir()


@contextlib.contextmanager
def workshop(folder: Path) -> Iterator[None]:
    """Have ``folder`` to oneself, with any killed swap settled. The system frees the lock of a killed process."""
    shop, deadline = folder / WORKSHOP, time.monotonic() + _PATIENCE
    while (handle := _lock(shop / "lock")) is None:
        if time.monotonic() > deadline:
            raise OSError(errno.EBUSY, "another process is writing it")
        time.sleep(0.02)
    try:
        if (swap := Swap.pending(folder)) is not None:
            try:
                swap.finish()
            except OSError:
                if Swap.pending(folder) is not None:
                    raise
        yield
    finally:
        with handle:
            if Swap.pending(folder) is None:
                _discard(*(file for file in shop.glob("*") if file.name != "lock"))
            if sys.platform == "win32":  # there an open file cannot be removed; elsewhere it must go while locked
                handle.close()
            _discard(shop / "lock")
        with contextlib.suppress(OSError):
            shop.rmdir()


def _lock(path: Path) -> BinaryIO | None:
    """A handle that holds the lock ``path``, or None while another process has it."""
    with contextlib.suppress(FileExistsError):
        path.parent.mkdir()
    try:
        handle = path.open("ab")
    except FileNotFoundError:  # its last holder has just tidied up
        return None
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(handle.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        held = os.path.samestat(os.fstat(handle.fileno()), path.stat())
    except OSError as error:
        # Some network drives have no locks at all, which is no reason to refuse them.
        held = error.errno not in (errno.EACCES, errno.EAGAIN, errno.ENOENT)
    if held:
        return handle
    handle.close()
    return None


def replace_file(place: Path, content: bytes) -> None:
    """One rename replaces a single file whole, so any number of processes may do it at once without a lock."""
    draft = place.with_name(f".{place.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        draft.write_bytes(content)
        _move(draft, place)
    except BaseException:
        _discard(draft)
        raise


def _move(source: Path, destination: Path) -> None:
    for pause in _PAUSES:
        with contextlib.suppress(PermissionError):
            return os.replace(source, destination)
        time.sleep(pause)
    return os.replace(source, destination)


def _discard(*files: Path) -> None:
    for file in files:
        with contextlib.suppress(OSError):
            file.unlink()
