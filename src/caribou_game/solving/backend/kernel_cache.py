"""A disk cache of the machine code of kernels, keyed by a hash of the package's source.

numba's own cache does not suit a package that is upgraded. It judges a kernel by the kernel's own file, although the
machine code includes functions and constants from other files. It also fails on a damaged file or a full disk.

Here each version of the package's source has its own folder. Each kernel has one file for each signature (the types of
its arguments) and kind of processor. A file has a checksum and is replaced whole, and there is no index, so processes
can share the folder without locks. A file that cannot be read or written only means that the kernel is compiled again.
"""

from __future__ import annotations

import contextlib
import hashlib
import logging
import os
import pickle
import re
import shutil
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from caribou_game.files.locations import user_cache_folder
from caribou_game.files.swap import replace_file
from caribou_game.solving.backend.compile_notice import announce_compiling

log = logging.getLogger(__name__)

#: The folder of another version is removed once it has not been used for this many days.
UNUSED_DAYS = 30
_PACKAGE = Path(__file__).parents[2]
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def source_hash() -> str:
    """A hash of every source file of the package. It raises an ``OSError`` if they cannot be read."""
    files = sorted(_PACKAGE.rglob("[!.]*.py"))
    if not files:
        raise FileNotFoundError(f"{_PACKAGE} holds no source files")
    return _short_hash([(file.relative_to(_PACKAGE).as_posix(), _checksum(file.read_bytes())) for file in files])


def _checksum(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()


def _short_hash(value: object) -> str:
    """A hash of 20 hexadecimal digits, which keeps paths within the limit of Windows."""
    return _checksum(repr(value).encode()).hex()[:20]


def _version() -> str | None:
    """A hash of the source and of the tools that compile it, or None if the source cannot be read."""
    try:
        return _short_hash([source_hash(), sys.version, numba.__version__, llvmlite.__version__, np.__version__])
    except OSError:
        return None


#: The version at the time when the kernels are imported.
_IMPORTED_VERSION = _version()


def _folder() -> Path:
    """The folder of this version, under ``NUMBA_CACHE_DIR`` if that is set, or else in the user's cache folder."""
    if _IMPORTED_VERSION is None:
        raise FileNotFoundError("the package's source cannot be read, so its kernels are not cached")
    named = getattr(numba.config, "CACHE_DIR", "")
    parent = Path(named, "caribou-game") if named else user_cache_folder()
    return parent / "kernels" / _IMPORTED_VERSION


def _remove_unused_versions(parent: Path) -> None:
    for folder in parent.iterdir():
        with contextlib.suppress(OSError):  # another process may be removing it too
            is_unused = time.time() - folder.stat().st_mtime > UNUSED_DAYS * 86_400
            if is_unused and re.fullmatch("[0-9a-f]{20}", folder.name):
                shutil.rmtree(folder)


class KernelCache(NullCache):
    """The cache of one kernel. numba calls ``load_overload`` before it compiles, and ``save_overload`` afterwards."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, sig: Any, target_context: Any) -> CompileResult | None:
        """The stored kernel for the signature ``sig``, or None if it has to be compiled."""
        target_context.refresh()
        try:
            return self._load(self._path(sig, target_context.codegen()), target_context)
        except Exception as error:
            log.debug("Compiling %s, as it cannot be loaded: %s", self._function.__name__, error)
        announce_compiling()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Store the compiled kernel ``cres``, if that is possible."""
        try:
            # Code with dynamic globals holds addresses in this process. After an upgrade during the run, the code may
            # be a mixture of two versions.
            if not cres.library.has_dynamic_globals and _version() == _IMPORTED_VERSION:
                self._save(self._path(sig, cres.codegen), cres)
        except Exception as error:
            log.debug("The compiled %s is not kept: %s", self._function.__name__, error)

    def _path(self, signature: Any, code_generator: Any) -> Path:
        function = self._function
        key = [function.__module__, function.__qualname__, str(signature), code_generator.magic_tuple()]
        return _folder() / f"{function.__name__}-{_short_hash(key)}.nbc"

    @staticmethod
    def _load(path: Path, target_context: Any) -> CompileResult:
        content = path.read_bytes()
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum != _checksum(payload):  # damaged machine code could crash the process, or give wrong answers
            raise ValueError(f"{path} is damaged")
        with contextlib.suppress(OSError):
            os.utime(path.parent)  # this marks the version as in use
        return CompileResult._rebuild(target_context, *pickle.loads(payload))

    @staticmethod
    def _save(path: Path, kernel: CompileResult) -> None:
        payload = dumps(kernel._reduce())
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists() and not os.access(path, os.R_OK):  # its replacement would keep its mode
            path.unlink()
        replace_file(path, _checksum(payload) + payload)
        _remove_unused_versions(path.parents[1])
