"""A Woodstock model, queried by stratum (development type) for its yields, operable ages and transition."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from functools import cache, partial
from typing import TypeAlias

import numpy as np

from caribou_game.errors import Fault, InputError, listing, suggestion
from caribou_game.gis.recipe.spec import Woodstock
from caribou_game.gis.woodstock.actions import Actions, Operable, read_actions
from caribou_game.gis.woodstock.sections import SUFFIXES, Line, Notes, Sections
from caribou_game.gis.woodstock.themes import MaskIndex, Stratum, read_themes
from caribou_game.gis.woodstock.transitions import Source, Target, read_sources
from caribou_game.gis.woodstock.yields import Curve, curve_of, read_blocks, values_at

#: The first and last age in periods at which a stratum may be cut.
OperableAges: TypeAlias = tuple[float, float]
#: The area in square metres of each group of stands that a query concerns. Warnings quote the total.
AffectedAreas: TypeAlias = Mapping[object, float]
#: The operable ages of a stratum that may never be cut. They start at an age that no stand reaches.
NEVER: OperableAges = (999.0, math.inf)
#: The ages in periods at which conditions are tried. One that holds at the last has no upper limit.
_AGES = np.arange(1001.0)
HARVEST_PERIODS_HINT = "In a recipe, harvest_periods can close patches in some periods"


class Model:
    """The parsed sections of a Woodstock model. ``notes`` collects warnings about what a landscape cannot represent."""

    def __init__(self, spec: Woodstock) -> None:
        self.notes, self.sections = Notes(), Sections(spec.path)
        #: The file name of each section that the model has.
        self.source = {name: file.name for name, file in self.sections.files.items()}
        if missing := [f"{name} ({SUFFIXES[name]})" for name in ("LANDSCAPE", "YIELDS") if name not in self.source]:
            problem = f"the model has no section {' or '.join(missing)}"
            raise InputError(Fault(self.sections.name, problem, "Put its files in one folder, under one name"))
        lines = self.sections.lines
        self.themes = read_themes(lines("LANDSCAPE"), self.notes)
        if not self.themes:
            raise InputError(Fault(self.source["LANDSCAPE"], "it has no *THEME", "Give the model's LANDSCAPE section"))
        self.yields = MaskIndex(read_blocks(lines("YIELDS"), self.themes, self.source["YIELDS"], self.notes))
        self.actions = Actions()
        if "ACTIONS" in self.source:
            self.actions = read_actions(lines("ACTIONS"), self.themes, spec.actions, self.source["ACTIONS"], self.notes)
        self._operable = MaskIndex(self.actions.operable)
        self._sources = MaskIndex(read_sources(lines("TRANSITIONS"), self.themes, self.actions, self.notes))
        self._components = {name for block in self.yields.entries for name in block.components}
        self._curve_of = cache(curve_of)  # many strata match the same blocks

    def curve(self, name: str | None, stratum: Stratum) -> Curve:
        """Return a stratum's yield component ``name``, or its only curve if ``name`` is None."""
        return self._curve_of(name, tuple(self.yields.matching(stratum)))

    def window(self, stratum: Stratum, affected: AffectedAreas) -> OperableAges | None:
        """Return the first and last age at which a stratum may be clearcut, or None if the model has no actions."""
        if not self.actions.clearcuts:
            return None
        if not (operable_ages := self._operable_ages(stratum, affected)):
            return NEVER
        ages = _AGES[np.any(list(operable_ages.values()), axis=0)]
        runs = np.split(ages, np.flatnonzero(np.diff(ages) > 1) + 1)
        for entry in operable_ages:
            if len(runs) > 1:
                self.notes.add(entry.line, "the operable ages have a gap, so their longest stretch is used", affected)
            if entry.action in self.actions.partial:
                text = f"*PARTIAL is not supported, so {entry.action} takes all the volume"
                self.notes.add(self.actions.partial[entry.action], text, affected)
        first, last = max(runs, key=len)[[0, -1]]
        return first, math.inf if last == _AGES[-1] else last

    def target(self, stratum: Stratum, affected: AffectedAreas) -> Target | None:
        """Return the ``*TARGET`` of the first ``*SOURCE`` that matches a stratum after a clearcut, or None."""
        matching, targets = self._sources.matching(stratum), []
        for action in dict.fromkeys(entry.action for entry in self._operable_ages(stratum, affected)):
            if source := next((source for source in matching if action in source.actions), None):
                targets.append(self._main_target(source, stratum, affected))
            elif "TRANSITIONS" in self.source:
                text = f"{action} has no transition for some strata, which regrow as they are"
                self.notes.add(self.actions.declared[action], text, affected)
        for other in targets[1:]:
            if other.of(stratum) != targets[0].of(stratum):
                text = "a stand cannot choose between clearcuts, so it regrows as after the first that is operable"
                self.notes.add(other.line, text, affected)
        return targets[0] if targets else None

    def _operable_ages(self, stratum: Stratum, affected: AffectedAreas) -> dict[Operable, np.ndarray]:
        """Map each ``*OPERABLE`` line that allows a clearcut of the stratum to a mask of the ages at which it does."""
        found = {}
        for entry in self._operable.matching(stratum):
            if entry.condition is None:
                text = f"{entry.action} is left out, as the only treatment here is a clearcut"
                self.notes.add(self.actions.declared[entry.action], text, affected)
            elif np.any(holds := entry.condition(partial(self._values, stratum, entry.line, affected))):
                found[entry] = np.broadcast_to(holds, _AGES.shape)
        return found

    def _values(self, stratum: Stratum, line: Line, affected: AffectedAreas, name: str) -> np.ndarray | None:
        """Return the value at each age of a variable in an operability condition, or None if it is not supported."""
        if name == "_age":
            return _AGES
        if name in self._components:
            with suppress(InputError):
                return values_at(self.curve(name, stratum), _AGES)
        elif not name.startswith("_"):
            raise InputError(line.fault(f"the yields have no component '{name}'", suggestion(name, self._components)))
        advice = f". {HARVEST_PERIODS_HINT}" if name == "_cp" else ""
        self.notes.add(line, f"a limit on {name.upper()} is not supported, and counts as always met{advice}", affected)
        return None

    def _main_target(self, source: Source, stratum: Stratum, affected: AffectedAreas) -> Target:
        shares: dict[Stratum, float] = {}
        for target in source.targets:
            shares[target.of(stratum)] = shares.get(target.of(stratum), 0.0) + target.percent
            if target.extras:
                words = [word.split("(")[0].upper() for word in target.extras if word.startswith("_")]
                text = f"{listing(words or target.extras[:1])} on a target is not supported, and has no effect"
                self.notes.add(target.line, text, affected)
        if source.condition:
            self.notes.add(source.line, "a condition on a source is not supported, so it serves every cut", affected)
        if len(shares) > 1:
            self.notes.add(
                source.line, "a cut cannot regrow in several ways, so the largest target takes all", affected
            )
        if not math.isclose(total := sum(shares.values()), 100, abs_tol=0.5):
            self.notes.add(source.line, f"the targets add up to {total:g}%, which is read as 100%", affected)
        return max(source.targets, key=lambda target: shares[target.of(stratum)])
