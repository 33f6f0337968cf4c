"""What a game's result says of the leader: its levels, its menu and its choices."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from caribou_game.errors import listing
from caribou_game.results.result import GAMES, Result
from caribou_game.results.verifier.facts import Facts, look_up
from caribou_game.results.verifier.patterns import SHARE, level_faults, patch_faults, range_faults, share_faults
from caribou_game.results.verifier.tolerance import TOLERANCE, WHOLE, column_faults, differs, exceeds

_MENU = ("fmu", "level", "protected", "revenue", "loss", "gap")


def assignment_faults(facts: Facts, result: Result, inside: np.ndarray) -> Iterator[str]:
    """The faults of the levels that the FMUs were given."""
    levels = dict(zip(result.fmus["fmu"], result.fmus["level"], strict=True))
    if result.problem not in GAMES:
        if not np.isnan(list(levels.values())).all() or result.follower_gap is not None:
            yield "There are levels or a follower's gap, which only problems 2, 4 and 6 have."
        return
    for fmu, level in levels.items():
        yield from level_faults(facts, inside, fmu, level)
    for fmu, level in (result.options.get("assign") or {}).items():
        yield from differs(f"level assigned to {fmu}", level, levels.get(fmu, np.nan))
    if result.problem == 4 and not _equal_levels(result, np.array(list(levels.values()))):
        yield "Problem 4 gives every FMU the same level, which under an area quota is the target. This plan does not."
    gaps = result.fmus.get("gap", pd.Series([0.0]))
    if result.follower_gap is None or exceeds(np.nan_to_num(gaps, nan=0.0).max(), result.follower_gap, WHOLE):
        yield "The worst follower's gap is missing, or below that of a chosen follower."


def menu_faults(facts: Facts, result: Result) -> list[str]:
    """The faults of the menu, or if it has none, of the choices that are made from it."""
    menu = result.menu
    if menu is None:
        return [] if result.choices is None else ["There are choices, but no menu to check them against."]
    if missing := [name for name in _MENU if name not in menu]:
        return [f"The menu has no column {listing(missing)}."]
    patches = {patch for pattern in menu["protected"] for patch in pattern}
    if unknown := (patches - facts.patch_number.keys()) | (set(menu["fmu"]) - facts.fmu_number.keys()):
        return [f"The menu names patches or FMUs that are not in the landscape: {listing(sorted(unknown, key=str))}."]
    offers = _Offers(facts, result, menu)
    faults = [*offers.row_faults(), *offers.plan_faults()]
    return faults if faults or result.choices is None else list(offers.choice_faults(result.choices))


def _equal_levels(result: Result, levels: np.ndarray) -> bool:
    common = result.target if result.settings.quota == "area" else levels[0]
    return bool((np.abs(levels - common) <= SHARE).all())


class _Offers:
    """The rows of a menu. A row's revenue rests on a harvest that is not stored, so only its loss can belie it."""

    def __init__(self, facts: Facts, result: Result, menu: pd.DataFrame) -> None:
        self.facts, self.result, self.menu = facts, result, menu
        self.keys = list(zip(menu["fmu"].tolist(), menu["level"].tolist(), strict=True))
        self.row = {key: row for row, key in enumerate(self.keys)}
        self.fmu = look_up(facts.fmu_number, menu["fmu"].tolist())
        self.patterns = np.array([facts.pattern(ids) for ids in menu["protected"]]).reshape(len(menu), len(facts.area))
        self.revenue = menu["revenue"].to_numpy(float)
        self.chosen = result.fmus.set_index("fmu").loc[facts.fmus]
        self.most = np.maximum(self._baselines()[self.fmu], self.revenue)
        self.loss = 1 - np.divide(self.revenue, self.most, out=np.ones(len(menu)), where=self.most > 0)

    def _baselines(self) -> np.ndarray:
        """By FMU, its revenue with nothing protected. The result raises it to the plan's where that is higher."""
        baselines, stated = self.chosen["unprotected_revenue"].to_numpy(float, copy=True), self.menu["loss"].to_numpy()
        raised = (self.chosen["loss"].to_numpy() == 0)[self.fmu] & (stated != 1)
        np.minimum.at(baselines, self.fmu[raised], self.revenue[raised] / (1 - stated[raised]))
        return baselines

    def row_faults(self) -> Iterator[str]:
        facts, labels = self.facts, [f"{fmu} at {level:g}" for fmu, level in self.keys]
        if len(self.row) < len(self.keys):
            yield "The menu has a level twice."
        for (fmu, level), label, inside in zip(self.keys, labels, self.patterns, strict=True):
            own = facts.patch_fmu == facts.fmu_number[fmu]
            faults = [*patch_faults(facts, inside, True, own), *level_faults(facts, inside, fmu, level)]
            faults += ["It protects patches of another FMU."] * bool((inside & ~own).any())
            yield from (f"On the menu, {label}: {fault}" for fault in faults)
        true = {
            "habitat": self.patterns @ facts.habitat,
            "protected_share": self.patterns @ facts.area / facts.by_fmu(facts.area)[self.fmu],
            "loss": self.loss,
            "gap": self.menu["gap"].to_numpy(float).clip(min=0),
        }
        yield from column_faults("menu", self.menu, labels, true, {"loss": WHOLE})

    def plan_faults(self) -> Iterator[str]:
        """The plan is one row of each FMU."""
        inside = self.facts.pattern(self.result.protected)
        for k, (fmu, chosen) in enumerate(self.chosen.to_dict("index").items()):
            row = self.row.get((fmu, chosen["level"]))
            if row is None or (self.patterns[row] != inside & (self.facts.patch_fmu == k)).any():
                yield f"The pattern of {fmu} is not the one on the menu at its level."
            else:
                yield from differs(
                    f"revenue of {fmu} on the menu", self.revenue[row], chosen["revenue"], self.most[row]
                )

    def choice_faults(self, choices: pd.DataFrame) -> Iterator[str]:
        """Each choice follows from the menu and keeps the leader's rules. That none is left out takes a solver."""
        facts = self.facts
        levels = choices.reindex(columns=[f"level_{fmu}" for fmu in facts.fmus]).to_numpy(float)
        rows = np.array([[self.row.get(key, -1) for key in zip(facts.fmus, row, strict=True)] for row in levels], int)
        if not len(choices):
            return
        if (rows < 0).any():
            yield "Some of the choices have a level that is not on the menu."
            return
        patterns = np.array([self.patterns[offers].any(axis=0) for offers in rows])
        habitat, loss = patterns @ facts.habitat, self.loss[rows].max(axis=1)
        true = {
            "habitat": habitat,
            "revenue": self.revenue[rows].sum(axis=1),
            "largest_loss": loss,
            "protected_share": patterns @ facts.area / facts.area.sum(),
        }
        labels = [f"choice {number}" for number in range(1, len(rows) + 1)]
        sizes = {"largest_loss": WHOLE, "revenue": np.abs(self.revenue[rows]).sum(axis=1)}
        yield from column_faults("table of choices", choices, labels, true, sizes)
        for k, label in enumerate(labels):
            faults = list(self._rule_faults(patterns[k], rows[k], levels[k]))
            if ((habitat >= habitat[k]) & (loss <= loss[k])).sum() > 1:
                faults.append("Another choice is as good in both habitat and largest loss.")
            yield from (f"In {label}: {fault}" for fault in faults)
        yield from self._bound_faults(habitat, loss)

    def _rule_faults(self, inside: np.ndarray, rows: np.ndarray, levels: np.ndarray) -> Iterator[str]:
        facts, result = self.facts, self.result
        yield from share_faults(facts, "the range", facts.area[inside].sum() / facts.area.sum(), result.target)
        yield from range_faults(facts, inside)
        if facts.extra_pieces(inside) > result.extra_pieces:
            yield "It has more extra pieces than the plan."
        if result.problem == 4 and not _equal_levels(result, levels):
            yield "Its levels are not equal."
        losses = self.loss[rows][self.most[rows] > 0]
        if result.problem == 6 and len(losses) and np.ptp(losses) > 2 * result.settings.loss_tolerance + TOLERANCE:
            yield "Its losses are more than twice the loss tolerance apart."

    def _bound_faults(self, habitat: np.ndarray, loss: np.ndarray) -> Iterator[str]:
        """Where the leader weighs habitat alone, the choices are rivals of the plan."""
        result, settings = self.result, self.result.settings
        if settings.boundary_cost or any(rule.get("weight") for rule in settings.species.values()):
            return
        if result.objective_name == "habitat":
            if exceeds(habitat.max(), result.bound):
                yield "One of the choices has more habitat than the bound allows."
            return
        floor = (1 - (settings.habitat_slack or 1.0)) * habitat.max()
        if result.status == "optimal" and exceeds(floor, result.habitat, habitat.max()):
            yield "The plan gives up more habitat than the habitat_slack allows."
        if exceeds(1 - loss[habitat >= floor].min(), result.bound, WHOLE):
            yield "One of the choices has a smaller largest loss than the bound allows."
