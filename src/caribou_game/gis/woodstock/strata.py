"""The strata of a stand layer as the curves, regrowth and operability of a landscape."""

from __future__ import annotations

import math
from collections.abc import Mapping

import pandas as pd

from caribou_game.errors import counted, listing
from caribou_game.gis.codes import as_number
from caribou_game.gis.summary import M2_PER_HA, Log, in_hectares
from caribou_game.gis.woodstock.model import CLOSING_PATCHES, NEVER, Asking, Model, Window
from caribou_game.gis.woodstock.themes import Stratum
from caribou_game.gis.woodstock.yields import Curve, note_the_unused, volume_name

#: The curve of a stratum that may be cut, or regrows, though the model has no volume for it.
_BARREN: Curve = {1.0: 0.0}
#: By section that is not read, what stands in its place.
_UNREAD = {
    "LIFESPAN": "stands never die, and keep their last volume",
    "OPTIMIZE": "the objective is revenue, and the rules on flow and ending age are the landscape's settings",
    "QUEUE": "the harvest is optimised",
    "REGIMES": "the only treatment is a clearcut",
    "SCHEDULE": "the harvest is planned anew",
}


class Strata:
    """What a model says of the strata in ``forest``, of which those in ``cuttable`` are open to harvest.

    Both give square metres. ``volume`` names the component to harvest. All ages count periods.
    """

    def __init__(
        self, model: Model, forest: Mapping[Stratum, float], cuttable: Mapping[Stratum, float], volume: str | None
    ) -> None:
        self._model, self._forest, self._cuttable = model, forest, cuttable
        #: For each stratum that may be cut, the one that it becomes.
        self.regrowth: dict[Stratum, Stratum] = {}
        self._windows: dict[Stratum, Window | None] = {}
        for stratum, area in cuttable.items():
            if (window := model.window(stratum, {stratum: area})) != NEVER:
                target = model.target(stratum, {stratum: area})
                self.regrowth[stratum] = regrowth = stratum if target is None else target.of(stratum)
                self._windows |= {stratum: window, regrowth: model.window(regrowth, {stratum: area})}
        blocks = {stratum: model.yields.fitting(stratum) for stratum in (*forest, *self.regrowth.values())}
        serving = [own for own in blocks.values() if any(block.curves for block in own)]
        self._volume = volume_name(volume, model.yields.entries, serving, model.source["YIELDS"])
        self._curves = {stratum: model.curve(self._volume, stratum) for stratum in blocks}
        self._naming = self._telling_themes()

    def name(self, stratum: Stratum) -> str:
        """The id of a stratum's curve."""
        return " ".join(self._model.themes[at].codes[stratum[at]] for at in self._naming)

    @property
    def points(self) -> pd.DataFrame:
        """The table of yields."""
        curves = {self.name(s): curve or _BARREN for s, curve in self._curves.items() if curve or s in self._windows}
        rows = [(name, *point) for name, curve in curves.items() for point in curve.items()]
        return pd.DataFrame(rows, columns=["curve", "age", "volume"])

    @property
    def operability(self) -> pd.DataFrame:
        """The table of the ages at which each curve may be cut."""
        rows = {(self.name(stratum), *window) for stratum, window in self._windows.items() if window is not None}
        return pd.DataFrame(sorted(rows), columns=["curve", "min_age", "max_age"])

    def _telling_themes(self) -> list[int]:
        """As few themes as tell all the volumes and windows apart."""

        def settle(themes: list[int], values: Mapping[Stratum, object]) -> bool:
            first: dict[Stratum, object] = {}
            return all(first.setdefault(tuple(s[at] for at in themes), value) == value for s, value in values.items())

        kept = list(range(len(self._model.themes)))
        # A theme with many codes is the likeliest to name the curves, so it is the last to go.
        for theme in sorted(kept, key=lambda at: len({stratum[at] for stratum in self._curves})):
            if (fewer := [at for at in kept if at != theme]) and settle(fewer, self._curves):
                kept = fewer if settle(fewer, self._windows) else kept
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
        note_the_unused(model.yields.entries, self._volume, source["YIELDS"], model.notes, log)
        if barren := {now: s for now, later in self.regrowth.items() for s in (later, now) if not curves[s]}:
            log.warn(
                f"{source['YIELDS']}: no mask gives a volume for {listing(set(map(' '.join, barren.values())), 4)}, "
                f"so {in_hectares(sum(map(cuttable.__getitem__, barren)))} yield nothing, before or after a cut."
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
        self._compare_areas(log)
        model.notes.tell(log)

    def _note_later_change(self, regrowth: Stratum, asking: Asking) -> None:
        """A site keeps one curve after its first cut, where a model may change it with every cut."""
        model, chain = self._model, [regrowth]
        while (target := model.target(chain[-1], asking)) and (later := target.of(chain[-1])) not in chain:
            curve = model.curve(self._volume, later)
            if (curve, model.window(later, asking)) != (self._curves[regrowth], self._windows[regrowth]):
                text = "a later cut changes the regrowth again, but a site keeps that of its first cut"
                model.notes.add(target.line, text, asking)
                return
            chain.append(later)

    def _compare_areas(self, log: Log) -> None:
        """The stands take the place of the AREAS section, whose total is a check on them."""
        model, total = self._model, 0.0
        for line in model.sections.lines("AREAS"):
            hectares = "".join(line.words[len(model.themes) + 2 :][:1]) if line.keyword == "*A" else ""
            total += (area := M2_PER_HA * as_number(hectares.replace(",", "")))
            if "_LOCK" in line.text.upper():
                asking: Asking = {} if math.isnan(area) else {line: area}
                model.notes.add(line, f"a lock is not supported. {CLOSING_PATCHES}", asking)
        if total > 0:  # and not NaN, as it is for a section in another form
            forest = in_hectares(sum(self._forest.values()))
            log.assume(f"{model.source['AREAS']} holds {in_hectares(total)}. The stands replace it, with {forest}.")
