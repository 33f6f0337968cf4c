"""Safe writing: a folder is replaced whole or not at all, other files are left alone, and text stays text."""

from __future__ import annotations

import contextlib
import errno
import json
import os
import re
import shutil
import sys
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import TYPE_CHECKING, Any, TypeAlias

from caribou_game.errors import CaribouError, Fault, InputError

if TYPE_CHECKING:
    import pandas as pd

StrPath = str | os.PathLike[str]
#: By name, a file's contents or a sub-folder's files.
Files: TypeAlias = "Mapping[str, bytes | str | Files]"

#: While a folder is being replaced, this sub-folder holds the drafts, the earlier files, a journal and a lock.
_WORKSHOP = ".caribou-game-writing"
_JOURNAL = "journal.json"
#: Seconds to wait for another process that is writing the same folder; a large one takes a few.
_PATIENCE = 60.0
#: Seconds between tries of a refused rename. On Windows, virus scanners hold a fresh file for a moment.
_PAUSES = (0.05, 0.15, 0.4) if sys.platform == "win32" else ()

_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_NUMBER = re.compile(r"[+-]\d+(\.\d+)?")


def escape_cell(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + text if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def unescape_cell(text: str) -> str:
    """Undo :func:`escape_cell`."""
    return text[1:] if text[:1] == "'" and escape_cell(text[1:]) == text else text


def csv_bytes(table: pd.DataFrame) -> bytes:
    """A table as UTF-8 CSV in which no cell is a formula and flags are 0 or 1."""
    safe = table.copy()
    for name, column in table.items():
        if column.dtype == bool:
            safe[name] = column.astype(int)
        elif column.dtype.kind == "O":
            safe[name] = column.map(lambda cell: escape_cell(cell) if isinstance(cell, str) else cell)
    safe.columns = [escape_cell(str(name)) for name in table.columns]
    text = safe.to_csv(index=False, lineterminator="\n")
    # Excel reads UTF-8 as such only after a byte-order mark.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def json_text(data: Any) -> str:
    """Strict JSON, indented."""
    return json.dumps(data, indent=2, allow_nan=False) + "\n"


@contextlib.contextmanager
def optional(lack: str, warn: Callable[[str], object]) -> Iterator[None]:
    """Around output that a plan can do without: any failure, or Ctrl-C, becomes a warning that opens with ``lack``."""
    try:
        yield
    except BrokenPipeError:  # whoever was reading has left, as `head` does
        raise
    except CaribouError as error:
        warn(f"{lack}. {error}")
    except (Exception, KeyboardInterrupt) as error:
        warn(f"{lack} ({': '.join(filter(None, [type(error).__name__, str(error)]))}).")


def check_destination(folder: StrPath, names: Iterable[str], marker: str | None) -> None:
    """Refuse a folder that cannot be written, or in which ``names`` would replace unrelated files.

    The file ``marker`` shows that the folder holds earlier output of the same kind, which may be replaced.
    """
    path = Path(folder)
    nearest = next(p for p in (path, *path.absolute().parents) if os.path.exists(p))
    if not nearest.is_dir():
        raise InputError(Fault(str(nearest), "this is a file, not a folder", "Choose another folder"))
    probe = nearest / f".{uuid.uuid4().hex}.tmp"
    try:
        probe.touch()  # only a trial tells: os.access knows nothing of Windows' permissions
    except OSError as error:
        problem = f"the folder cannot be written ({error.strerror})"
        raise InputError(Fault(str(nearest), problem, "Choose another folder")) from None
    _discard(probe)
    settle(path)
    if marker is not None and (path / marker).is_file():
        return
    if taken := [name for name in names if (path / name).exists()]:
        problem = f"writing here would replace {', '.join(taken)}"
        raise InputError(Fault(str(path), problem, "Choose a new or empty folder"))


def drawn_figures(folder: StrPath, stem: str) -> list[str]:
    """The figures called ``stem`` that this program drew in ``folder``. They are stale once their table changes."""
    names = []
    for kind in ("png", "svg", "pdf"):
        with contextlib.suppress(OSError):
            if b"caribou-game" in (Path(folder) / f"{stem}.{kind}").read_bytes():
                names.append(f"{stem}.{kind}")
    return names


def write_files(folder: StrPath, files: Files, stale: Iterable[str] = ()) -> None:
    """Write ``files`` and remove the other files in ``stale``: all of that, or on an ``InputError`` none of it.

    A mapping among ``files`` is a sub-folder, and a name in ``stale`` may lie in one. Put the file that marks
    the folder as complete last: it is the first to go and the last to come. Old and new files never stand side by
    side, and :func:`settle` completes a write that was killed.
    """
    path, contents = Path(folder), dict(_flattened(files))
    removed = sorted(set(stale) - set(contents))
    settle(path)
    try:
        path.mkdir(parents=True, exist_ok=True)
        if len(files) == 1 and contents.keys() == files.keys() and not removed:
            _write_one(path / next(iter(contents)), *contents.values())
            return
        with _workshop(path):
            swap = _Swap(path, uuid.uuid4().hex[:8], list(contents), removed, list(_sub_folders(files)))
            swap.begin(contents.values())
            swap.finish()
    except OSError as error:
        raise InputError(_refusal(path, error)) from None


def settle(folder: StrPath) -> None:
    """Finish a write to ``folder`` that was killed, or else undo it. Call it before reading the folder."""
    path = Path(folder).absolute()
    for place in (*reversed(path.parents), path):  # a comparison's results are written with it
        swap = _Swap.pending(place)
        if swap is not None and (place == path or path.relative_to(place).as_posix() in swap.folders):
            try:
                with _workshop(place):
                    pass
            except OSError as error:
                problem = f"writing this folder was cut short, and cannot be completed ({error.strerror})"
                raise InputError(
                    Fault(str(place), problem, "Close its files, and make sure it can be written")
                ) from None


def is_inner(name: str) -> bool:
    """Whether a name that was read from a file stays within its folder on every system."""
    path = PureWindowsPath(name)
    return bool(path.parts) and not path.anchor and ".." not in path.parts


@dataclass(frozen=True)
class _Swap:
    """The replacement of several files. How far it has come shows in where they are, so it can resume or go back."""

    folder: Path
    token: str
    written: list[str]
    removed: list[str]
    folders: list[str]

    @classmethod
    def pending(cls, folder: Path) -> _Swap | None:
        """The swap that has begun in ``folder`` and has not ended."""
        try:
            swap = cls(folder, **json.loads((folder / _WORKSHOP / _JOURNAL).read_bytes()))
            return swap if all(map(is_inner, [swap.token, *swap.written, *swap.removed, *swap.folders])) else None
        except (OSError, ValueError, TypeError):
            return None

    def begin(self, contents: Iterable[bytes]) -> None:
        """Write every draft, and then the journal that says that they are complete."""
        for (_, draft, _), content in zip(self._places(), contents, strict=False):
            draft.write_bytes(content)
        journal = {name: value for name, value in vars(self).items() if name != "folder"}
        _write_one(self.folder / _WORKSHOP / _JOURNAL, json.dumps(journal).encode())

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
        shop = self.folder / _WORKSHOP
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
        _discard(self.folder / _WORKSHOP / _JOURNAL)  # should it stay, the next reader finishes the swap
        inner = {parent for name in (*self.written, *self.removed) for parent in Path(name).parents[:-1]}
        for name in sorted(inner, reverse=True):
            with contextlib.suppress(OSError):  # only an empty folder goes
                (self.folder / name).rmdir()


@contextlib.contextmanager
def _workshop(folder: Path) -> Iterator[None]:
    """Have ``folder`` to oneself, with any killed swap settled. The system frees the lock of a killed process."""
    shop, deadline = folder / _WORKSHOP, time.monotonic() + _PATIENCE
    while (handle := _lock(shop / "lock")) is None:
        if time.monotonic() > deadline:
            raise OSError(errno.EBUSY, "another process is writing it")
        time.sleep(0.02)
    try:
        if (swap := _Swap.pending(folder)) is not None:
            try:
                swap.finish()
            except OSError:
                if _Swap.pending(folder) is not None:
                    raise
        yield
    finally:
        if _Swap.pending(folder) is None:
            _discard(*(file for file in shop.glob("*") if file.name != "lock"))
        if sys.platform == "win32":  # there an open file cannot be removed; elsewhere it must go while it is locked
            os.close(handle)
            _discard(shop / "lock")
        else:
            _discard(shop / "lock")
            os.close(handle)
        with contextlib.suppress(OSError):
            shop.rmdir()


def _lock(path: Path) -> int | None:
    """A handle that holds the lock ``path``, or None while another process has it."""
    with contextlib.suppress(FileExistsError):
        path.parent.mkdir()
    try:
        handle = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    except FileNotFoundError:  # its last holder has just tidied up
        return None
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        held = os.path.samestat(os.fstat(handle), path.stat())
    except OSError as error:
        # Some network drives have no locks at all, which is no reason to refuse them.
        held = error.errno not in (errno.EACCES, errno.EAGAIN, errno.ENOENT)
    if held:
        return handle
    os.close(handle)
    return None


def _flattened(files: Files, prefix: str = "") -> Iterator[tuple[str, bytes]]:
    for name, content in files.items():
        if isinstance(content, Mapping):
            yield from _flattened(content, f"{prefix}{name}/")
        else:
            yield prefix + name, content.encode() if isinstance(content, str) else content


def _sub_folders(files: Files, prefix: str = "") -> Iterator[str]:
    for name, content in files.items():
        if isinstance(content, Mapping):
            yield from (prefix + folder.as_posix() for folder in (*reversed(Path(name).parents[:-1]), Path(name)))
            yield from _sub_folders(content, f"{prefix}{name}/")


def _write_one(place: Path, content: bytes) -> None:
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


def _refusal(folder: Path, error: OSError) -> Fault:
    """The fault of a failed write, with the name of the user's file that stood in the way."""
    named = [Path(name) for name in (error.filename, error.filename2) if isinstance(name, str | Path)]
    theirs = [p.name for p in named if p != folder and _WORKSHOP not in p.parts and p.suffix != ".tmp"]
    problem = f"cannot write here ({': '.join([*theirs[:1], error.strerror or str(error)])})"
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return Fault(str(folder), problem, "Make room on the disk or choose another folder")
    return Fault(str(folder), problem, "Close its files or choose another folder")
