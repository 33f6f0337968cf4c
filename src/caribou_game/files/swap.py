"""Replace several files in a folder as one transaction.

The new files are first written to a staging folder, followed by a journal that lists them. They are then renamed into
place, and the old versions are kept as backups until the end. If the process is killed, the next one to open the folder
reads the journal and completes the replacement or rolls it back. A file lock keeps other writers out.
"""

from __future__ import annotations

import contextlib
import errno
import glob
import json
import os
import shutil
import stat
import sys
import time
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import BinaryIO

#: While a folder is being replaced, this sub-folder holds the new files, the backups, a journal and a lock.
STAGING_FOLDER = ".caribou-game-writing"
_JOURNAL = "journal.json"
#: Seconds to wait for another process that is writing the same folder; a large one takes a few.
_LOCK_TIMEOUT = 60.0
#: Seconds for which a refusal to open the lock may pass. Windows refuses a file or folder that is being deleted, as the
#: lock is by its last holder, with the same error as one that the user may not write.
_REFUSAL_TIMEOUT = 2.0 if sys.platform == "win32" else 0.0
#: Seconds between tries of a refused rename. On Windows, virus scanners hold a fresh file for a moment.
_RETRY_DELAYS = (0.05, 0.15, 0.4) if sys.platform == "win32" else ()


def is_inner(name: str) -> bool:
    """Return whether a path that was read from a file is relative and free of ``..``, on Windows as on POSIX."""
    path = PureWindowsPath(name)
    return bool(path.parts) and not path.anchor and ".." not in path.parts


@dataclass(frozen=True)
class Swap:
    """One transaction. Its progress can be told from where the files are, so it can be resumed or rolled back.

    ``written``, ``removed`` and the sub-``folders`` to create are relative to ``folder``. ``token`` is a random prefix
    for the names of the staged files and backups.
    """

    folder: Path
    token: str
    written: list[str]
    removed: list[str]
    folders: list[str]

    @classmethod
    def pending(cls, folder: Path) -> Swap | None:
        """Return the unfinished transaction in ``folder``, or None if there is no valid journal."""
        try:
            swap = cls(folder, **json.loads((folder / STAGING_FOLDER / _JOURNAL).read_bytes()))
            return swap if all(map(is_inner, [swap.token, *swap.written, *swap.removed, *swap.folders])) else None
        except (OSError, ValueError, TypeError):
            return None

    def begin(self, contents: Iterable[bytes]) -> None:
        """Stage every new file, and then write the journal, whose presence shows that staging is complete."""
        for (target, staged, _), content in zip(self._paths(), contents, strict=False):
            _stage(staged, content, target)
        journal = {name: value for name, value in vars(self).items() if name != "folder"}
        replace_file(self.folder / STAGING_FOLDER / _JOURNAL, json.dumps(journal).encode())

    def finish(self) -> None:
        """Move the staged files into place. If any step fails, restore the old files and raise the error."""
        try:
            self._commit()
        except BaseException:
            self._roll_back()
            self._clean_up()
            raise
        self._clean_up()

    def _paths(self) -> list[tuple[Path, Path, Path]]:
        """List the target, staged and backup paths of each file, first those to write and then those to remove."""
        staging = self.folder / STAGING_FOLDER
        return [
            (self.folder / name, staging / f"{self.token}-{k}.new", staging / f"{self.token}-{k}.old")
            for k, name in enumerate([*self.written, *self.removed])
        ]

    def _commit(self) -> None:
        paths = self._paths()
        waiting = [(target, staged, backup) for target, staged, backup in paths[: len(self.written)] if staged.exists()]
        for target, _, backup in [*reversed(waiting), *paths[len(self.written) :]]:
            if target.is_file():
                _move(target, backup)
        for name in self.folders:
            (self.folder / name).mkdir(exist_ok=True)
        for target, staged, _ in waiting:
            _move(staged, target)

    def _roll_back(self) -> None:
        paths = self._paths()
        written, removed = paths[: len(self.written)], paths[len(self.written) :]
        for target, staged, _ in reversed(written):
            if not staged.exists() and target.is_file():
                shutil.move(target, staged)  # it copies where a rename is refused
        for target, _, backup in [*removed, *written]:
            if backup.exists():
                shutil.move(backup, target)

    def _clean_up(self) -> None:
        _discard(self.folder / STAGING_FOLDER / _JOURNAL)  # if this fails, the next reader cleans up
        for target, _, _ in self._paths():  # temporary files left by a ``replace_file`` that was killed
            _discard(*target.parent.glob(f".{glob.escape(target.name)}.{'[0-9a-f]' * 8}*.tmp"))
        inner = {parent for name in (*self.written, *self.removed) for parent in Path(name).parents[:-1]}
        for name in sorted(inner, reverse=True):
            with contextlib.suppress(OSError):  # only an empty folder goes
                (self.folder / name).rmdir()


@contextlib.contextmanager
def locked_folder(folder: Path) -> Iterator[None]:
    """Lock ``folder`` against other writers, and first complete or roll back any interrupted transaction.

    The operating system releases the lock of a process that is killed.
    """
    staging, deadline = folder / STAGING_FOLDER, time.monotonic() + _LOCK_TIMEOUT
    while (handle := _lock(staging / "lock")) is None:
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
                _discard(*(file for file in staging.glob("*") if file.name != "lock"))
            if sys.platform == "win32":  # Windows cannot delete an open file; others delete it while locked
                handle.close()
            _discard(staging / "lock")
        with contextlib.suppress(OSError):
            staging.rmdir()


def _lock(path: Path) -> BinaryIO | None:
    """Try to lock the file ``path``. Return the handle that holds the lock, or None if another process has it."""
    if (handle := _open_lock(path)) is None:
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


def _open_lock(path: Path) -> BinaryIO | None:
    """Create and open the file ``path`` and its folder. Return None if its last holder has just removed the folder."""
    deadline = time.monotonic() + _REFUSAL_TIMEOUT
    while True:
        try:
            with contextlib.suppress(FileExistsError):
                path.parent.mkdir()
            with contextlib.suppress(FileNotFoundError):
                return path.open("ab")
            return None
        except PermissionError:
            if time.monotonic() >= deadline:
                raise
        time.sleep(0.02)


def replace_file(target: Path, content: bytes) -> None:
    """Replace one file by an atomic rename, which needs no lock even if several processes write it at once."""
    staged = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        _stage(staged, content, target)
        _move(staged, target)
    except BaseException:
        _discard(staged)
        raise


def _stage(staged: Path, content: bytes, target: Path) -> None:
    """Write the file that will replace ``target``, with the mode and the group of ``target`` if that exists."""
    if sys.platform == "win32" or not os.path.isfile(target):  # on Windows, files take their folder's permissions
        staged.write_bytes(content)
        return
    old = target.stat()
    staged.touch(mode=0o600)  # no one else may read it before it has its mode
    staged.write_bytes(content)
    with contextlib.suppress(OSError):  # the user may not belong to that group
        os.chown(staged, -1, old.st_gid)
    with contextlib.suppress(OSError):  # some drives have no modes
        staged.chmod(stat.S_IMODE(old.st_mode))


def _move(source: Path, destination: Path) -> None:
    for pause in _RETRY_DELAYS:
        with contextlib.suppress(PermissionError):
            return os.replace(source, destination)
        time.sleep(pause)
    return os.replace(source, destination)


def _discard(*files: Path) -> None:
    for file in files:
        with contextlib.suppress(OSError):
            file.unlink()
