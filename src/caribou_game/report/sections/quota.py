"""What a quota of habitat wins back against a quota of area, and who pays."""

from __future__ import annotations

from typing import Any

from caribou_game.report.subject import Subject
from caribou_game.results.choices import quota_effect
from caribou_game.views.sentences.choices import who_pays, won_back
from caribou_game.views.shells import spellings

ANCHOR, LINK = "quota", "Habitat quota"


def contents(subject: Subject) -> dict[str, Any] | None:
    """Give the quota's effect at each target. If it was not measured, give the command that measures it."""
    if not subject.games or subject.main_plan.settings.quota != "habitat":
        return None
    effects = [
        (at_target.target, effect, won_back(effect, at_target.results[0]), who_pays(effect))
        for at_target in subject.by_target
        if (effect := quota_effect(subject.comparison, at_target.target)) is not None
    ]
    return {"effects": effects, "commands": {} if effects else spellings(subject.repeat.comparing_quotas())}
