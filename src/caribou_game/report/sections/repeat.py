"""The command that repeats the run, its settings and the versions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from caribou_game.landscape.settings import SPECS, Settings
from caribou_game.report.subject import Subject
from caribou_game.views.commands import setting_text
from caribou_game.views.shells import spellings

ANCHOR, LINK = "repeat", "Repeat the run"


def contents(subject: Subject) -> dict[str, Any] | None:
    """Give the command, and every setting except those that are off by default and were left off."""
    if not subject.results or isinstance(subject.source, Mapping):
        return None
    defaults = Settings()
    return {
        "commands": spellings(subject.repeat.repeating(subject.source)),
        "settings": [
            (name, setting_text(value).replace(",", ", "), spec["meaning"])
            for name, spec in SPECS.items()
            if (value := getattr(subject.main_plan.settings, name)) or value != getattr(defaults, name)
        ],
    }
