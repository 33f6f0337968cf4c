"""Check an output folder, write files to it atomically, and recover from a write that was interrupted."""

from __future__ import annotations

import contextlib
import errno
import logging
import os
import sys
import traceback
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import TypeAlias

from caribou_game.errors import CaribouError, Fault, InputError
from caribou_game.files.swap import STAGING_FOLDER, Swap, locked_folder, replace_file

StrPath = str | os.PathLike[str]
#: A mapping from each name to the contents of a file, or to the files of a sub-folder.
Files: TypeAlias = "Mapping[str, bytes | str | Files]"


@contextlib.contextmanager
def optional(warning_prefix: str, warn: Callable[[str], object]) -> Iterator[None]:
    """Guard the writing of optional output: any failure, or Ctrl-C, becomes a warning instead of an error.

    The traceback is logged at the level DEBUG. In Python's development mode (``PYTHONDEVMODE=1``) it is also printed.
    """
    try:
        yield
    except BrokenPipeError:  # whoever was reading has left, as `head` does
        raise
    except (Exception, KeyboardInterrupt) as error:
        logging.getLogger(__name__).debug("%s", warning_prefix, exc_info=True)
        if sys.flags.dev_mode:
            traceback.print_exc()
        if isinstance(error, CaribouError):
            warn(f"{warning_prefix}. {error}")
        else:
            warn(f"{warning_prefix} ({': '.join(filter(None, [type(error).__name__, str(error)]))}).")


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
        probe.mkdir()  # only a trial tells: os.access knows nothing of Windows' permissions
    except OSError as error:
        problem = f"the folder cannot be written ({error.strerror})"
        raise InputError(Fault(str(nearest), problem, "Choose another folder")) from None
    with contextlib.suppress(OSError):
        probe.rmdir()
    settle(path)
    if marker is not None and (path / marker).is_file():
        return
    if taken := [name for name in names if (path / name).exists()]:
        problem = f"writing here would replace {', '.join(taken)}"
        raise InputError(Fault(str(path), problem, "Choose a new or empty folder"))


def drawn_figures(folder: StrPath, stem: str) -> list[str]:
    """List the figures named ``stem`` that this program drew in ``folder``, so that outdated ones can be removed."""
    names = []
    for kind in ("png", "svg", "pdf"):
        with contextlib.suppress(OSError):
            if b"caribou-game" in (Path(folder) / f"{stem}.{kind}").read_bytes():
                names.append(f"{stem}.{kind}")
    return names


def write_files(folder: StrPath, files: Files, stale: Iterable[str] = ()) -> None:
    """Write ``files`` and remove the other files named in ``stale``. On an ``InputError``, nothing has changed.

    A mapping among ``files`` is a sub-folder, and a name in ``stale`` may lie in one. List last the file that marks the
    folder as complete: its old version is removed first and its new version is put in place last. The folder never
    holds a mixture of old and new files, and :func:`settle` completes a write that was interrupted.
    """
    path, contents = Path(folder), dict(_flattened(files))
    removed = sorted(set(stale) - set(contents))
    settle(path)
    try:
        path.mkdir(parents=True, exist_ok=True)
        if len(files) == 1 and contents.keys() == files.keys() and not removed:
            replace_file(path / next(iter(contents)), *contents.values())
            return
        with locked_folder(path):
            swap = Swap(path, uuid.uuid4().hex[:8], list(contents), removed, list(_sub_folders(files)))
            swap.begin(contents.values())
            swap.finish()
    except OSError as error:
        raise InputError(_write_fault(path, error)) from None


def settle(folder: StrPath) -> None:
    """Complete or roll back an interrupted write to ``folder``. Call this before reading the folder."""
    path = Path(folder).absolute()
    for target in (*reversed(path.parents), path):  # a result may be a sub-folder of a comparison's write
        if not os.path.isdir(target / STAGING_FOLDER):
            continue
        swap = Swap.pending(target)
        if target != path and (swap is None or path.relative_to(target).as_posix() not in swap.folders):
            continue
        try:
            with locked_folder(target):
                pass
        except OSError as error:
            if Swap.pending(target) is not None:  # staged files without a journal do not affect a reader
                problem = f"writing this folder was cut short, and cannot be completed ({error.strerror})"
                raise InputError(
                    Fault(str(target), problem, "Close its files, and make sure it can be written")
                ) from None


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


def _write_fault(folder: Path, error: OSError) -> Fault:
    """Describe a failed write, naming the user's file that caused it and not a temporary one."""
    named = [Path(name) for name in (error.filename, error.filename2) if isinstance(name, str | Path)]
    user_files = [p.name for p in named if p != folder and STAGING_FOLDER not in p.parts and p.suffix != ".tmp"]
    problem = f"cannot write here ({': '.join([*user_files[:1], error.strerror or str(error)])})"
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return Fault(str(folder), problem, "Make room on the disk or choose another folder")
    return Fault(str(folder), problem, "Close its files or choose another folder")
