"""Check the leader's part of a result: the assigned levels, the menu of responses and the alternative choices."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from caribou_game.errors import listing
from caribou_game.results.result import GAMES, Result
from caribou_game.results.verifier.landscape_data import LandscapeData, look_up
from caribou_game.results.verifier.patterns import SHARE, level_faults, patch_faults, range_faults, share_faults
from caribou_game.results.verifier.tolerance import TOLERANCE, WHOLE, column_faults, differs, exceeds

_MENU = ("fmu", "level", "protected", "revenue", "loss", "gap")


def assignment_faults(data: LandscapeData, result: Result, is_protected: np.ndarray) -> Iterator[str]:
    """The faults of the levels that the FMUs were given."""
    levels = dict(zip(result.fmus["fmu"], result.fmus["level"], strict=True))
    if result.problem not in GAMES:
        if not np.isnan(list(levels.values())).all() or result.follower_gap is not None:
            yield "There are levels or a follower's gap, which only problems 2, 4 and 6 have."
        return
    for fmu, level in levels.items():
        yield from level_faults(data, is_protected, fmu, level)
    for fmu, level in (result.options.get("assign") or {}).items():
        yield from differs(f"level assigned to {fmu}", level, levels.get(fmu, np.nan))
    if result.problem == 4 and not _equal_levels(result, np.array(list(levels.values()))):
        yield "Problem 4 gives every FMU the same level, which under an area quota is the target. This plan does not."
    gaps = result.fmus.get("gap", pd.Series([0.0]))
    if result.follower_gap is None or exceeds(np.nan_to_num(gaps, nan=0.0).max(), result.follower_gap, WHOLE):
        yield "The worst follower's gap is missing, or below that of a chosen follower."


def menu_faults(data: LandscapeData, result: Result) -> list[str]:
    """The faults of the menu, or if it has none, of the choices that are made from it."""
    menu = result.menu
    if menu is None:
        return [] if result.choices is None else ["There are choices, but no menu to check them against."]
    if missing := [name for name in _MENU if name not in menu]:
        return [f"The menu has no column {listing(missing)}."]
    patches = {patch for pattern in menu["protected"] for patch in pattern}
    if unknown := (patches - data.patch_number.keys()) | (set(menu["fmu"]) - data.fmu_number.keys()):
        return [f"The menu names patches or FMUs that are not in the landscape: {listing(sorted(unknown, key=str))}."]
    offers = _MenuRows(data, result, menu)
    faults = [*offers.row_faults(), *offers.plan_faults()]
    return faults if faults or result.choices is None else list(offers.choice_faults(result.choices))


def _equal_levels(result: Result, levels: np.ndarray) -> bool:
    common = result.target if result.settings.quota == "area" else levels[0]
    return bool((np.abs(levels - common) <= SHARE).all())


class _MenuRows:
    """The rows of a menu. Their harvests are not stored, so a row's revenue is checked only against its loss."""

    def __init__(self, data: LandscapeData, result: Result, menu: pd.DataFrame) -> None:
        self.data, self.result, self.menu = data, result, menu
        self.keys = list(zip(menu["fmu"].tolist(), menu["level"].tolist(), strict=True))
        self.row = {key: row for row, key in enumerate(self.keys)}
        self.fmu = look_up(data.fmu_number, menu["fmu"].tolist())
        self.patterns = np.array([data.pattern(ids) for ids in menu["protected"]]).reshape(len(menu), len(data.area))
        self.revenue = menu["revenue"].to_numpy(float)
        self.chosen = result.fmus.set_index("fmu").loc[data.fmus]
        self.most = np.maximum(self._baselines()[self.fmu], self.revenue)
        self.loss = 1 - np.divide(self.revenue, self.most, out=np.ones(len(menu)), where=self.most > 0)

    def _baselines(self) -> np.ndarray:
        """Recover each FMU's revenue with nothing protected, as the menu's losses were computed from it.

        The result's own figure may be higher, because it is raised to the plan's revenue where the plan earns more.
        """
        baselines = self.chosen["unprotected_revenue"].to_numpy(float, copy=True)
        stated = self.menu["loss"].to_numpy()
        raised = (self.chosen["loss"].to_numpy() == 0)[self.fmu] & (stated != 1)
        np.minimum.at(baselines, self.fmu[raised], self.revenue[raised] / (1 - stated[raised]))
        return baselines

    def row_faults(self) -> Iterator[str]:
        data = self.data
        labels = [f"{fmu} at {level:g}" for fmu, level in self.keys]
        if len(self.row) < len(self.keys):
            yield "The menu has a level twice."
        for (fmu, level), label, is_protected in zip(self.keys, labels, self.patterns, strict=True):
            own = data.patch_fmu == data.fmu_number[fmu]
            faults = [*patch_faults(data, is_protected, True, own), *level_faults(data, is_protected, fmu, level)]
            faults += ["It protects patches of another FMU."] * bool((is_protected & ~own).any())
            yield from (f"On the menu, {label}: {fault}" for fault in faults)
        true = {
            "habitat": self.patterns @ data.habitat,
            "protected_share": self.patterns @ data.area / data.by_fmu(data.area)[self.fmu],
            "loss": self.loss,
            "gap": self.menu["gap"].to_numpy(float).clip(min=0),
        }
        yield from column_faults("menu", self.menu, labels, true, {"loss": WHOLE})

    def plan_faults(self) -> Iterator[str]:
        """Check that each FMU's part of the plan is its row of the menu at its level."""
        is_protected = self.data.pattern(self.result.protected)
        for k, (fmu, chosen) in enumerate(self.chosen.to_dict("index").items()):
            row = self.row.get((fmu, chosen["level"]))
            if row is None or (self.patterns[row] != is_protected & (self.data.patch_fmu == k)).any():
                yield f"The pattern of {fmu} is not the one on the menu at its level."
            else:
                yield from differs(
                    f"revenue of {fmu} on the menu", self.revenue[row], chosen["revenue"], self.most[row]
                )

    def choice_faults(self, choices: pd.DataFrame) -> Iterator[str]:
        """Check that each choice follows from the menu and keeps the rules. A missing choice is not detected."""
        data = self.data
        levels = choices.reindex(columns=[f"level_{fmu}" for fmu in data.fmus]).to_numpy(float)
        rows = np.array([[self.row.get(key, -1) for key in zip(data.fmus, row, strict=True)] for row in levels], int)
        if not len(choices):
            return
        if (rows < 0).any():
            yield "Some of the choices have a level that is not on the menu."
            return
        patterns = np.array([self.patterns[offers].any(axis=0) for offers in rows])
        habitat = patterns @ data.habitat
        loss = self.loss[rows].max(axis=1)
        true = {
            "habitat": habitat,
            "revenue": self.revenue[rows].sum(axis=1),
            "largest_loss": loss,
            "protected_share": patterns @ data.area / data.area.sum(),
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

    def _rule_faults(self, is_protected: np.ndarray, rows: np.ndarray, levels: np.ndarray) -> Iterator[str]:
        data, result = self.data, self.result
        yield from share_faults(data, "the range", data.area[is_protected].sum() / data.area.sum(), result.target)
        yield from range_faults(data, is_protected)
        if data.extra_pieces(is_protected) > result.extra_pieces:
            yield "It has more extra pieces than the plan."
        if result.problem == 4 and not _equal_levels(result, levels):
            yield "Its levels are not equal."
        losses = self.loss[rows][self.most[rows] > 0]
        if result.problem == 6 and len(losses) and np.ptp(losses) > 2 * result.settings.loss_tolerance + TOLERANCE:
            yield "Its losses are more than twice the loss tolerance apart."

    def _bound_faults(self, habitat: np.ndarray, loss: np.ndarray) -> Iterator[str]:
        """Check that no choice beats the bound. This applies only without species weights or a boundary cost."""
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
