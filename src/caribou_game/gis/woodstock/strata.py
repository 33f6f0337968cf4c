"""Convert the Woodstock strata that occur in the stands to a landscape's yield, regeneration and operability tables."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress

import pandas as pd

from caribou_game.errors import InputError, counted, listing
from caribou_game.gis.codes import as_number
from caribou_game.gis.summary import M2_PER_HA, Log, in_hectares
from caribou_game.gis.woodstock.model import HARVEST_PERIODS_HINT, NEVER, AffectedAreas, Model, OperableAges
from caribou_game.gis.woodstock.themes import Stratum
from caribou_game.gis.woodstock.yields import Curve, report_unused_components, volume_name

#: The curve of a stratum that may be cut, or regrows, though the model has no volume for it.
_ZERO_CURVE: Curve = {1.0: 0.0}
#: For each section that is not read, what the landscape does instead.
_UNREAD = {
    "LIFESPAN": "stands never die, and keep their last volume",
    "OPTIMIZE": "the objective is revenue, and the rules on flow and ending age are the landscape's settings",
    "QUEUE": "the harvest is optimised",
    "REGIMES": "the only treatment is a clearcut",
    "SCHEDULE": "the harvest is planned anew",
}


class Strata:
    """The yield curves, operable ages and transitions of the strata in the inventory. All ages are in periods.

    ``forest`` maps each stratum to its forest area, and ``cuttable`` to its harvestable area, in square metres.
    ``volume`` names the yield component that is harvested.
    """

    def __init__(
        self, model: Model, forest: Mapping[Stratum, float], cuttable: Mapping[Stratum, float], volume: str | None
    ) -> None:
        self._model, self._forest, self._cuttable = model, forest, cuttable
        model.settle_age_units(cuttable)
        #: For each stratum that may be cut, the one that it becomes.
        self.regrowth: dict[Stratum, Stratum] = {}
        self._windows: dict[Stratum, OperableAges | None] = {}
        for stratum, area in cuttable.items():
            if (window := model.window(stratum, {stratum: area})) != NEVER:
                target = model.target(stratum, {stratum: area})
                self.regrowth[stratum] = regrowth = stratum if target is None else target.of(stratum)
                self._windows |= {stratum: window, regrowth: model.window(regrowth, {stratum: area})}
        blocks = {stratum: model.yields.matching(stratum) for stratum in (*forest, *self.regrowth.values())}
        matching_blocks = [own for own in blocks.values() if any(block.curves for block in own)]
        self._volume = volume_name(volume, model.yields.entries, matching_blocks, model.source["YIELDS"])
        self._curves = {stratum: self._curve(stratum) for stratum in blocks}
        self._naming = self._distinguishing_themes()

    def _curve(self, stratum: Stratum) -> Curve:
        """A stratum's volume. One that cannot be read is an error only if the stratum is cut or regrows."""
        try:
            return self._model.curve(self._volume, stratum)
        except InputError as error:
            if stratum in self._windows:
                raise
            self._model.notes.skip(error.faults)
            return {}

    def name(self, stratum: Stratum) -> str:
        """The id of a stratum's curve."""
        return " ".join(self._model.themes[at].codes[stratum[at]] for at in self._naming)

    @property
    def points(self) -> pd.DataFrame:
        """The table of yields."""
        curves = {
            self.name(s): curve or _ZERO_CURVE for s, curve in self._curves.items() if curve or s in self._windows
        }
        rows = [(name, *point) for name, curve in curves.items() for point in curve.items()]
        return pd.DataFrame(rows, columns=["curve", "age", "volume"])

    @property
    def operability(self) -> pd.DataFrame:
        """The table of the ages at which each curve may be cut."""
        rows = {(self.name(stratum), *window) for stratum, window in self._windows.items() if window is not None}
        return pd.DataFrame(sorted(rows), columns=["curve", "min_age", "max_age"])

    def _distinguishing_themes(self) -> list[int]:
        """Choose a minimal set of themes whose codes determine a stratum's yield curve and operable ages."""

        def determines(themes: list[int], values: Mapping[Stratum, object]) -> bool:
            first: dict[Stratum, object] = {}
            return all(first.setdefault(tuple(s[at] for at in themes), value) == value for s, value in values.items())

        kept = list(range(len(self._model.themes)))
        # A theme with many codes is the likeliest to name the curves, so it is the last to go.
        for theme in sorted(kept, key=lambda at: len({stratum[at] for stratum in self._curves})):
            if (fewer := [at for at in kept if at != theme]) and determines(fewer, self._curves):
                kept = fewer if determines(fewer, self._windows) else kept
        return kept

    def report(self, log: Log) -> None:
        """Say what was read, and warn of everything in the model that the landscape does not follow."""
        model, source, cuttable, curves = self._model, self._model.source, self._cuttable, self._curves
        changing = sum(cuttable[now] for now, later in self.regrowth.items() if curves[now] != curves[later])
        log.assume(
            f"{source['YIELDS']}: the stands fall in {counted(len(self._forest), 'stratum', 'strata')}. Volume is "
            f"{self._volume or 'the only component of each'} (woodstock.volume), and curve ids are theme "
            f"{' + '.join(str(at + 1) for at in self._naming)}. {in_hectares(changing)} change curve after a cut."
        )
        report_unused_components(model.yields.entries, self._volume, source["YIELDS"], model.notes, log)
        if no_yield := {now: s for now, later in self.regrowth.items() for s in (later, now) if not curves[s]}:
            log.warn(
                f"{source['YIELDS']}: no mask gives a volume for {listing(set(map(' '.join, no_yield.values())), 4)}, "
                f"so {in_hectares(sum(map(cuttable.__getitem__, no_yield)))} yield nothing, before or after a cut."
            )
        everything = in_hectares(sum(map(cuttable.__getitem__, self.regrowth)))
        if "ACTIONS" in source:
            closed = in_hectares(sum(area for stratum, area in cuttable.items() if stratum not in self.regrowth))
            clearcuts = listing(model.actions.clearcuts)
            log.assume(f"{source['ACTIONS']}: the clearcut is {clearcuts}. It is never operable on {closed}.")
        else:
            log.warn(f"The model has no ACTIONS (.act), so all {everything} may be cut from min_harvest_age.")
        if "TRANSITIONS" not in source:
            log.warn(f"The model has no TRANSITIONS (.trn), so all {everything} regrow as they are.")
        for name, instead in _UNREAD.items():
            if name in source:
                log.warn(f"{source[name]} is not read: {instead}. This bears on all {everything} that may be cut.")
        for stratum, regrowth in self.regrowth.items():
            self._note_later_change(regrowth, {stratum: cuttable[stratum]})
            model.note_last_source(stratum, regrowth, {stratum: cuttable[stratum]})
            for own in (stratum, regrowth):
                self._note_volume_differences(own, {stratum: cuttable[stratum]})
        model.note_unused_faults()
        try:
            self._compare_areas(log)
        except InputError as error:
            model.notes.skip(error.faults)
        model.notes.report(log)

    def _note_volume_differences(self, stratum: Stratum, affected: AffectedAreas) -> None:
        """Warn where another reader of the model would give a stratum another volume at an operable age."""
        model, window = self._model, self._windows[stratum]
        trace = model.trace(self._volume, stratum)
        trace.note_overrides(model.notes, affected)
        first_cut = max(window[0], 1) if window else 1
        for table in trace.tables:
            if table.curve and first_cut < min(table.curve) and table.curve[min(table.curve)] > 0:
                text = (
                    "stands may be cut before this table's first age. Their volume rises from 0 at age 0, as in FMT, "
                    "whereas ws3 gives them none. Add a row to settle it"
                )
                model.notes.add(table.line, text, affected)

    def _note_later_change(self, regrowth: Stratum, affected: AffectedAreas) -> None:
        """Warn if a later cut would change the curve or operable ages again. A site changes them only at its first."""
        model, chain = self._model, [regrowth]
        with suppress(InputError):  # the landscape does not use a second change, so its errors stop nothing
            while (target := model.target(chain[-1], affected)) and (later := target.of(chain[-1])) not in chain:
                curve = model.curve(self._volume, later)
                if (curve, model.window(later, affected)) != (self._curves[regrowth], self._windows[regrowth]):
                    text = "a later cut changes the regrowth again, but a site keeps that of its first cut"
                    model.notes.add(target.line, text, affected)
                    return
                chain.append(later)

    def _compare_areas(self, log: Log) -> None:
        """Report the total of the AREAS section as a check on the stands, which replace it. Warn of its locks."""
        model, total = self._model, 0.0
        for line in model.sections.lines("AREAS", model.themes):
            hectares = "".join(line.words[len(model.themes) + 2 :][:1]) if line.keyword == "*A" else ""
            total += (area := M2_PER_HA * as_number(hectares.replace(",", "")))
            if "_LOCK" in line.text.upper():
                affected: AffectedAreas = {} if math.isnan(area) else {line: area}
                model.notes.disclose(
                    line, "_LOCK", f"a lock is not supported (_LOCK). {HARVEST_PERIODS_HINT}", affected
                )
        if total > 0:  # and not NaN, as it is for a section in another form
            forest = in_hectares(sum(self._forest.values()))
            log.assume(f"{model.source['AREAS']} holds {in_hectares(total)}. The stands replace it, with {forest}.")
