"""Make each write and rename fail in turn, or keep what a kill at each of them would leave."""

import contextlib
import errno
import os
import shutil
from pathlib import Path

import pytest


def contents(folder):
    """Every file under ``folder``, hidden ones too, with its bytes."""
    files = Path(folder).rglob("*")
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files if file.is_file()}


@contextlib.contextmanager
def before_each_step(folder, act):
    """Call ``act(paths)`` before each write, rename and removal under ``folder``. What ``act`` does is not watched."""
    acting = []

    def watched(function, count):
        def step(*arguments, **options):
            paths = [Path(path) for path in arguments[:count]]
            if not acting and any(path.is_relative_to(folder) for path in paths):
                acting.append(True)
                try:
                    act(paths)
                finally:
                    acting.clear()
            return function(*arguments, **options)

        return step

    with pytest.MonkeyPatch.context() as patch:
        for owner, name, count in (
            (os, "replace", 2),
            (os, "rename", 2),
            (Path, "write_bytes", 1),
            (Path, "unlink", 1),
        ):
            patch.setattr(owner, name, watched(getattr(owner, name), count))
        yield


@contextlib.contextmanager
def failing(folder, when, error=None):
    """Refuse the steps for which ``when(number, paths)`` holds. Yields the list of all steps."""
    steps = []

    def act(paths):
        steps.append(paths)
        if when(len(steps) - 1, paths):
            raise error or PermissionError(errno.EACCES, "Access is denied", str(paths[0]), None, str(paths[-1]))

    with before_each_step(folder, act):
        yield steps


@contextlib.contextmanager
def killed_at_each_step(folder, store):
    """Yields a list that gains a copy of ``folder`` as it stands before each step: what a kill there leaves."""
    copies = []

    def act(paths):
        copies.append(store / f"killed-{len(copies)}")
        shutil.copytree(folder, copies[-1]) if folder.exists() else copies[-1].mkdir(parents=True)

    with before_each_step(folder, act):
        yield copies
