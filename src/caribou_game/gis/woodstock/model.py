"""A Woodstock model, queried by stratum (development type) for its yields, operable ages and transition."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from functools import cache, partial
from typing import TypeAlias

import numpy as np

from caribou_game.errors import Fault, InputError, listing, suggestion
from caribou_game.gis.recipe.spec import Woodstock
from caribou_game.gis.woodstock.actions import Actions, Operable, read_actions
from caribou_game.gis.woodstock.age_units import (
    PERIOD_YEARS,
    check_annual_model,
    limits_count_years,
    yields_count_years,
)
from caribou_game.gis.woodstock.conditions import Condition
from caribou_game.gis.woodstock.lines import Line, Notes
from caribou_game.gis.woodstock.sections import SUFFIXES, Sections
from caribou_game.gis.woodstock.themes import MaskIndex, Stratum, read_themes
from caribou_game.gis.woodstock.transitions import Source, Target, read_sources
from caribou_game.gis.woodstock.yields import (
    Block,
    Curve,
    Trace,
    UnsupportedComponentError,
    curve_of,
    read_blocks,
    values_at,
    volume_curves,
)

#: The first and last age in periods at which a stratum may be cut.
OperableAges: TypeAlias = tuple[float, float]
#: The area in square metres of each group of stands that a query concerns. Warnings quote the total.
AffectedAreas: TypeAlias = Mapping[object, float]
#: The operable ages of a stratum that may never be cut. They start at an age that no stand reaches.
NEVER: OperableAges = (999.0, math.inf)
#: The ages at which conditions are tried, in the unit of operability. One that holds at the last has no upper limit.
_AGES = np.arange(1001.0)
HARVEST_PERIODS_HINT = "In a recipe, harvest_periods can close patches in some periods"


class Model:
    """The parsed sections of a Woodstock model. ``notes`` collects warnings about what a landscape cannot represent."""

    def __init__(self, spec: Woodstock) -> None:
        self.notes = Notes()
        self.sections = Sections(spec.path, self.notes)
        #: The file name of each section that the model has.
        self.source = {name: file.name for name, file in self.sections.files.items()}
        if missing := [f"{name} ({SUFFIXES[name]})" for name in ("LANDSCAPE", "YIELDS") if name not in self.source]:
            problem = f"the model has no section {' or '.join(missing)}"
            raise InputError(Fault(self.sections.name, problem, "Put its files in one folder, under one name"))
        self.themes = read_themes(self.sections.lines, self.notes)
        lines = partial(self.sections.lines, themes=self.themes)
        if not self.themes:
            raise InputError(Fault(self.source["LANDSCAPE"], "it has no *THEME", "Give the model's LANDSCAPE section"))
        self.yields = MaskIndex(read_blocks(lines("YIELDS"), self.themes, self.source["YIELDS"], self.notes))
        self.actions = Actions()
        if "ACTIONS" in self.source:
            self.actions = read_actions(lines("ACTIONS"), self.themes, spec.actions, self.source["ACTIONS"], self.notes)
        self._operable = MaskIndex(self.actions.operable)
        self._sources = MaskIndex(read_sources(lines("TRANSITIONS"), self.themes, self.actions, self.notes))
        self._components = {name for block in self.yields.entries for name in block.components}
        self._evaluate = cache(_evaluate)  # many strata match the same blocks
        self._spec = spec
        #: The length of a period in years.
        self.years = spec.age_years or PERIOD_YEARS
        #: The parts of the model whose ages count years, by their names in ``woodstock.age_units``.
        self.in_years: set[str] = set()

    def uses_theme(self, at: int) -> bool:
        """Whether any mask that was read has something other than ``?`` for the theme at a position."""
        return any(index.restricts(at) for index in (self.yields, self._operable, self._sources))

    def settle_age_units(self, strata: Collection[Stratum]) -> None:
        """Decide the unit of each section's ages, from the lines that concern ``strata`` or their regrowth.

        Call this once, before any query. Queries then give every age in periods.
        """
        given, years, notes = self._spec.age_units, self.years, self.notes
        sources = {stratum: self._sources.matching(stratum) for stratum in strata}
        regrowth = [target.of(s) for s, own in sources.items() for source in own for target in source.targets]
        used = dict.fromkeys([*strata, *regrowth])
        blocks = list(dict.fromkeys(block for stratum in used for block in self.yields.matching(stratum)))
        volumes = volume_curves(self._spec.volume, blocks)
        # A row holds one value for each period, so beside tables it counts periods whatever they count.
        tables = [component for component in volumes if component.in_table]
        if yields_count_years(tables or volumes, given.yields, years, notes):
            self.in_years.add("yields")
            for component in (part for block in self.yields.entries for part in block.components.values()):
                if component.curve and (component.in_table or not tables):
                    component.curve = {age / years: value for age, value in component.curve.items()}
        curves = [component.curve for component in volumes if component.curve]
        curve_end = years * max(map(max, curves), default=0.0)

        entries = dict.fromkeys(entry for stratum in used for entry in self._operable.matching(stratum))
        first_ages = {entry.line: _first_age(entry.condition) for entry in entries if entry.condition}
        if years == 1 and given.yields is None:
            check_annual_model(first_ages, curves, notes)
        if limits_count_years("operability", first_ages, given.operability, years, curve_end, notes):
            self.in_years.add("operability")
        # Age classes run up to great ages in either unit, so only the youngest limit tells which it is.
        limits = {source.line: source.ages[0] for own in sources.values() for source in own if source.ages}
        youngest = dict(sorted((item for item in limits.items() if item[1] > 1), key=lambda item: item[1])[:1])
        unit = given.transitions or ("years" if "operability" in self.in_years else None)
        if limits_count_years("transitions", youngest, unit, years, curve_end, notes):
            self.in_years.add("transitions")

    def _in_periods(self, ages: np.ndarray, section: str) -> np.ndarray:
        return ages / self.years if section in self.in_years else ages

    def curve(self, name: str | None, stratum: Stratum) -> Curve:
        """Return a stratum's yield component ``name``, or its only curve if ``name`` is None."""
        return self._evaluate(name, tuple(self.yields.matching(stratum)))[0]

    def trace(self, name: str | None, stratum: Stratum) -> Trace:
        """Return the tables and overrides that bear on a stratum's yield component."""
        return self._evaluate(name, tuple(self.yields.matching(stratum)))[1]

    def window(self, stratum: Stratum, affected: AffectedAreas) -> OperableAges | None:
        """Return the first and last age at which a stratum may be clearcut, or None if the model has no actions."""
        if not self.actions.clearcuts:
            return None
        if not (operable_ages := self._operable_ages(stratum, affected)):
            return NEVER
        operable = np.any(list(operable_ages.values()), axis=0)
        ages = _AGES[operable]
        runs = np.split(ages, np.flatnonzero(np.diff(ages) > 1) + 1)
        last_lines = {entry.action: holds for entry, holds in operable_ages.items()}
        ws3_differs = not np.array_equal(operable, np.any(list(last_lines.values()), axis=0))
        for entry in operable_ages:
            if len(runs) > 1:
                self.notes.add(entry.line, "the operable ages have a gap, so their longest stretch is used", affected)
            elif ws3_differs:
                text = "these lines fit the same stands, and each allows a cut, as in FMT. ws3 takes only the last"
                self.notes.add(entry.line, text, affected)
            if entry.action in self.actions.partial:
                text = f"*PARTIAL is not supported, so {entry.action} takes all the volume"
                self.notes.disclose(self.actions.partial[entry.action], "*PARTIAL", text, affected)
        longest = max(runs, key=len)
        first, last = self._in_periods(longest[[0, -1]], "operability")
        return first, math.inf if longest[-1] == _AGES[-1] else last

    def target(self, stratum: Stratum, affected: AffectedAreas) -> Target | None:
        """Return the ``*TARGET`` of the first ``*SOURCE`` that matches a stratum after a clearcut, or None."""
        targets = []
        for action, ages in self._clearcut_ages(stratum, affected).items():
            if sources := self._fitting_sources(stratum, action, ages):
                targets.append(self._main_target(sources[0], stratum, ages, affected))
            elif "TRANSITIONS" in self.source:
                text = f"{action} has no transition for some strata, which regrow as they are"
                self.notes.add(self.actions.declared[action], text, affected)
        for other in targets[1:]:
            if other.of(stratum) != targets[0].of(stratum):
                text = "a stand cannot choose between clearcuts, so it regrows as after the first that is operable"
                self.notes.add(other.line, text, affected)
        return targets[0] if targets else None

    def note_last_source(self, stratum: Stratum, regrowth: Stratum, affected: AffectedAreas) -> None:
        """Warn if ws3, which takes the last source that fits, would give a stratum other yields or operability."""
        for action, ages in self._clearcut_ages(stratum, affected).items():
            sources = self._fitting_sources(stratum, action, ages)
            if len(sources) < 2 or not sources[-1].targets:
                continue
            other = max(sources[-1].targets, key=lambda target: target.percent).of(stratum)
            if any(index.matching(other) != index.matching(regrowth) for index in (self.yields, self._operable)):
                text = "these sources fit the same stands, which regrow by the first, as in FMT. ws3 takes the last"
                self.notes.add(sources[0].line, text, affected)
                self.notes.add(sources[-1].line, text, affected)

    def note_unused_faults(self) -> None:
        """List the conditions and transitions that cannot be read, once it is known that the harvest uses none."""
        self.notes.skip(fault for entry in self._operable.entries for fault in entry.faults)
        self.notes.skip(fault for source in self._sources.entries for fault in source.faults)

    def _clearcut_ages(self, stratum: Stratum, affected: AffectedAreas) -> dict[str, np.ndarray]:
        """Map each clearcut that is operable on a stratum to the ages, in periods, at which it is."""
        operable: dict[str, np.ndarray] = {}
        for entry, holds in self._operable_ages(stratum, affected).items():
            operable[entry.action] = operable.get(entry.action, False) | holds
        return {action: self._in_periods(_AGES[holds], "operability") for action, holds in operable.items()}

    def _fitting_sources(self, stratum: Stratum, action: str, ages: np.ndarray) -> list[Source]:
        """The sources of an action that match a stratum at one or more of some ages."""
        sources = [source for source in self._sources.matching(stratum) if action in source.actions]
        return [source for source in sources if self._served(source, ages).any()]

    def _served(self, source: Source, ages: np.ndarray) -> np.ndarray:
        """Whether a source's range of ages holds each of some ages in periods."""
        first, last = self._in_periods(np.array(source.ages or (0, math.inf)), "transitions")
        return np.asarray((first <= ages) & (ages <= last))

    def _operable_ages(self, stratum: Stratum, affected: AffectedAreas) -> dict[Operable, np.ndarray]:
        """Map each ``*OPERABLE`` line that allows a clearcut of the stratum to a mask of the ages at which it does."""
        found = {}
        for entry in self._operable.matching(stratum):
            if entry.faults:
                raise InputError(entry.faults)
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
            with suppress(UnsupportedComponentError):
                self.trace(name, stratum).note_overrides(self.notes, affected)
                return values_at(self.curve(name, stratum), self._in_periods(_AGES, "operability"))
        elif not name.startswith("_"):
            raise InputError(line.fault(f"the yields have no component '{name}'", suggestion(name, self._components)))
        advice = f". {HARVEST_PERIODS_HINT}" if name == "_cp" else ""
        text = f"a limit on {name.upper()} is not supported, and counts as always met{advice}"
        self.notes.disclose(line, name, text, affected)
        return None

    def _main_target(self, source: Source, stratum: Stratum, ages: np.ndarray, affected: AffectedAreas) -> Target:
        if source.faults:
            raise InputError(source.faults)
        shares: dict[Stratum, float] = {}
        for target in source.targets:
            shares[target.of(stratum)] = shares.get(target.of(stratum), 0.0) + target.percent
            if target.extras:
                words = [word.split("(")[0].upper() for word in target.extras if word.startswith("_")]
                text = f"{listing(words or target.extras[:1])} on a target is not supported, and has no effect"
                self.notes.disclose(target.line, listing(words or target.extras[:1]), text, affected)
        if source.condition and not (source.ages and self._served(source, ages).all()):
            keyword = listing(Line("", 0, source.condition).keywords) or source.condition
            text = f"a condition on a source is not supported, so it serves every cut, whatever {keyword} says"
            self.notes.disclose(source.line, keyword, text, affected)
        if len(shares) > 1:
            self.notes.add(
                source.line, "a cut cannot regrow in several ways, so the largest target takes all", affected
            )
        if not math.isclose(total := sum(shares.values()), 100, abs_tol=0.5):
            self.notes.add(source.line, f"the targets add up to {total:g}%, which is read as 100%", affected)
        return max(source.targets, key=lambda target: shares[target.of(stratum)])


def _evaluate(name: str | None, blocks: tuple[Block, ...]) -> tuple[Curve, Trace]:
    trace = Trace()
    return curve_of(name, blocks, trace), trace


def _first_age(condition: Condition) -> float:
    """The first age, as written, that a condition's limits on age allow. It is 0 if they allow none."""
    holds = condition(lambda name: _AGES if name == "_age" else None)
    return float(np.argmax(holds))
