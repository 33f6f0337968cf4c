"""The answer to one problem: plain numbers and DataFrames, with no model or solver behind them."""

from __future__ import annotations

import html
import math
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from caribou_game.errors import counted
from caribou_game.files import StrPath
from caribou_game.landscape.landscape import Geometry
from caribou_game.landscape.settings import Settings
from caribou_game.results.condition.wording import percent, summary
from caribou_game.results.writing import save_result

#: By problem, what it asks in a few words. A ``frontier`` result is problem 5 without equal loss.
TITLES: dict[int | str, str] = {
    1: "the regulator picks patches for habitat",
    2: "companies pick patches; the regulator sets their shares",
    3: "the regulator picks patches, with equal shares",
    4: "companies pick patches, with equal shares",
    5: "the regulator picks patches, with equal losses",
    6: "companies pick patches; the regulator sets shares for equal losses",
    7: "patches are picked for the most revenue",
    "frontier": "patches are picked for habitat and revenue together",
    "evaluate": "a plan drawn elsewhere, with each company's best harvest",
}
#: The problems in which the companies pick the patches.
GAMES = (2, 4, 6)
#: The width of the classes in a result's table of ages.
AGE_CLASS_YEARS = 20


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """A verified plan and what is proved about it. Money is in the input's currency units.

    ``docs/results.md`` describes each field and column.
    """

    problem: int | str
    target: float
    #: ``optimal``: within the gap asked for. ``feasible``: a plan, but not proved to be within it.
    status: str
    #: What ``objective`` and ``bound`` measure: habitat, revenue, weighted or smallest_kept.
    objective_name: str
    objective: float
    bound: float
    gap: float
    #: The worst follower's gap in problems 2, 4 and 6, else None.
    follower_gap: float | None
    habitat: float
    #: No pattern within the area rule, connected or not, protects more habitat than this.
    habitat_ceiling: float
    revenue: float
    protected_share: float
    extra_pieces: int
    #: It is proved that no plan has fewer extra pieces than this.
    fewest_pieces: int
    boundary: float
    #: By other species, its protected habitat.
    species: dict[str, float]
    protected: list[str]
    warnings: list[str]
    settings: Settings
    solver: str
    method: str
    #: The gap, time limit, solver, solver options, method and seed that were asked for.
    options: dict[str, Any]
    versions: dict[str, str]
    #: The landscape's name.
    landscape: str
    synthetic: bool
    fmus: pd.DataFrame
    patches: pd.DataFrame
    edges: pd.DataFrame
    schedule: pd.DataFrame
    periods: pd.DataFrame
    ages: pd.DataFrame
    geometry: Geometry | None = field(default=None)
    #: How to name the landscape on the command line, where that is known.
    source: str = ""
    #: By period, the range's undisturbed, human and fire shares, and what they mean for the herd.
    condition: pd.DataFrame | None = None
    #: What ``condition`` rests on: its ``basis``, and ``notes`` on what it assumes and leaves out.
    condition_notes: dict[str, Any] = field(default_factory=dict)
    #: By patch and period, its shares under human disturbance and fire.
    disturbance: pd.DataFrame | None = None
    #: In problems 2, 4 and 6, the assignments of levels that none beats on both habitat and largest loss.
    choices: pd.DataFrame | None = None
    #: In problems 2, 4 and 6, each FMU's response to each solved level.
    menu: pd.DataFrame | None = None
    #: By FMU, how its chosen response was solved: diagram, search, direct or paper.
    algorithms: dict[str, str] = field(default_factory=dict)
    #: For a plan drawn elsewhere: its ``broken_rules``, and what the best plan of its area would gain.
    evaluation: dict[str, Any] = field(default_factory=dict)

    @property
    def title(self) -> str:
        """The problem and its target, in words."""
        name = {"frontier": "Frontier", "evaluate": "Evaluation"}.get(str(self.problem), f"Problem {self.problem}")
        share = round(100 * self.target, 1 if self.problem == "evaluate" else 9)
        return f"{name} at {share:g}%: {TITLES[self.problem]}"

    def transfers(self) -> pd.DataFrame:
        """The payments between companies that would give all the same loss. Positive ones are received."""
        table = self.fmus[["fmu", "revenue", "loss"]].copy()
        stake = self.fmus["unprotected_revenue"].clip(lower=0)
        kept = table["revenue"][stake > 0].sum() / stake.sum() if stake.any() else 1.0
        table["transfer"] = (kept * stake - table["revenue"]).where(stake > 0, 0.0)
        table["loss_after"] = (1 - kept) * (stake > 0)
        return table

    def save(self, folder: StrPath) -> None:
        """Write the result to a folder, from which ``load_result`` reads it back."""
        save_result(self, folder)

    def __repr__(self) -> str:
        return f"<Result: {self.title}. {self._figures()}>"

    def _figures(self) -> str:
        if self.condition is None:
            undisturbed = "undisturbed share not measured"
        else:
            limit = "at most " if self.condition_notes.get("basis") == "unbuffered" else ""
            undisturbed = f"{limit}{percent(self.condition['undisturbed'].min())} undisturbed at its lowest"
        gap = f"gap {gap_text(self.gap)}"
        if self.follower_gap is not None:
            gap = f"leader's {gap}, worst follower's gap {gap_text(self.follower_gap)}"
        broken = len(self.evaluation.get("broken_rules") or ())
        return (
            f"{self.protected_share:.1%} protected, {undisturbed}, habitat {amount(self.habitat, 2)}, "
            f"revenue {amount(self.revenue)}, {gap} ({self.status})"
            + (f", breaks {counted(broken, 'rule')}" if broken else "")
            + (", on synthetic data" if self.synthetic else "")
        )

    def _repr_html_(self) -> str:
        formats: dict[Any, Any] = dict.fromkeys(("level", "protected_share", "loss"), "{:.1%}".format)
        formats |= {"habitat": lambda habitat: amount(habitat, 2), "revenue": amount}
        columns = ["fmu", "level", "protected_share", "habitat", "revenue", "loss"]
        table = self.fmus[columns].to_html(index=False, formatters=formats, na_rep="", border=0)
        notes = [] if self.condition is None else [summary(self.condition, self.condition_notes)]
        notes += [f"Broken rule: {rule}" for rule in self.evaluation.get("broken_rules") or ()]
        notes += [f"Warning: {warning}" for warning in self.warnings]
        below = "".join(f"<p>{html.escape(note)}</p>" for note in notes)
        return f"<p><b>{html.escape(self.title)}</b><br>{html.escape(self._figures())}</p>{table}{below}"


def amount(value: float, decimals: int = 0) -> str:
    """An amount in any unit: with ``decimals`` decimals, or with more where it would show under three digits."""
    return f"{value:.3g}" if 0 < abs(value) < 10 ** (2 - decimals) else f"{value:,.{decimals}f}"


def gap_text(gap: float) -> str:
    """A gap as a percentage. Without a bound it is unknown."""
    return f"{gap:.2%}" if math.isfinite(gap) else "unknown"
