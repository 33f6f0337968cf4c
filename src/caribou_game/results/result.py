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
#: The warning of a plan whose harvests are not each company's best, because of the rule on the undisturbed share.
HELD_BACK = "To keep min_undisturbed, the regulator holds back or moves some of the harvest."
#: The width of the classes in a result's table of ages.
AGE_CLASS_YEARS = 20


def plans_harvests(problem: int | str, settings: Settings) -> bool:
    """Whether the regulator plans the harvests in a problem. Otherwise each company takes its best harvest."""
    return problem in (7, "frontier") or (problem == 5 and not settings.no_withholding)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """A verified plan, with what is proved about it.

    :func:`solve`, :func:`evaluate` and :func:`load_result` return one. Money is in the input's currency units, and
    shares run from 0 to 1. Habitat is in the units of ``Landscape.habitat``. ``docs/results.md`` lists the columns of
    each table.

    Attributes
    ----------
    problem : int or str
        The problem solved: 1 to 7, ``"frontier"`` or ``"evaluate"``.
    target : float
        The protected share that was asked for, or that of an evaluated plan.
    status : str
        ``optimal`` if the plan is proved to be within the gap asked for, and otherwise ``feasible``.
    objective_name : str
        What ``objective`` and ``bound`` measure: ``habitat``, ``revenue``, ``weighted`` (habitat combined with revenue,
        other species or a boundary cost) or ``smallest_kept`` (1 minus the largest loss).
    objective, bound, gap : float
        The plan's objective, a proved upper bound on it, and the relative gap between them. In problems 2, 4 and 6 they
        are the leader's, given the followers' responses.
    follower_gap : float or None
        The largest gap of any follower in problems 2, 4 and 6. It is None in the other problems.
    habitat : float
        The habitat of the protected patches.
    habitat_ceiling : float
        An upper bound on the habitat of any plan that meets the target, whether connected or not.
    revenue : float
        The revenue of all the companies over the horizon.
    protected_share : float
        The share of the range's area that is protected.
    extra_pieces : int
        The number of connected components of protected and of open land beyond those that the settings allow.
    fewest_pieces : int
        A proved lower bound on the extra pieces of any plan.
    boundary : float
        The length of the borders between protected and open patches, in km. If the edges have no lengths, it is the
        number of such borders.
    species : dict of str to float
        The protected habitat of each other species.
    protected : list of str
        The ids of the protected patches.
    warnings : list of str
        What a reader of the plan should know, in sentences.
    settings : Settings
        The settings under which it was solved.
    solver, method : str
        The MIP solver and the method that were used.
    options : dict
        The gap, time limit, solver, solver options, method and seed that were asked for.
    versions : dict of str to str
        The versions of this library, Python, Pyomo, NumPy and the solver.
    landscape, source : str
        The landscape's name, and the path that it was read from, if any.
    synthetic : bool
        Whether the landscape is made up.
    age_floors : list of str
        The landscape's age floors, in words.
    assumptions : list of str
        What the landscape's data assumes, such as stand-in habitat or prices, with the most important first.
    fmus : pandas.DataFrame
        A row for each forest management unit (FMU), with its level, protected share, habitat, revenue and loss.
        ``lowest_undisturbed`` is its own undisturbed share at its lowest, from the year ``undisturbed_from`` on.
        ``lowest_standing_habitat`` is the least share that it leaves of the habitat that would stand with no harvest.
    patches, edges : pandas.DataFrame
        A row for each patch, with whether it is protected, and a row for each pair of adjacent patches.
    schedule : pandas.DataFrame
        A row for each cut, with its site, period, volume in m3 and revenue.
    periods : pandas.DataFrame
        A row for each FMU and period, with its volume in m3, revenue and standing habitat.
    ages : pandas.DataFrame
        The harvestable hectares of each FMU in each 20-year age class, at the start and at the end.
    geometry : Geometry or None
        The shapes for maps, if the landscape has them.
    condition : pandas.DataFrame or None
        A row for each period, with the shares of the range that are undisturbed, disturbed by people and burnt, and the
        growth of an average herd. ``undisturbed`` equals ``undisturbed_roads_closed``, or ``undisturbed_roads_kept``
        under the setting ``keep_roads``.
    condition_notes : dict
        The ``basis`` on which the condition was measured, and ``notes`` on what it assumes and leaves out. Under a rule
        on the undisturbed share, ``cost_of_a_point`` may give an estimate of the revenue, in currency units, that one
        more percentage point of that share would cost, and ``revenue_bound`` the most that harvests on the same patches
        can earn.
    disturbance : pandas.DataFrame or None
        The shares of each patch that are disturbed by people and burnt, in each period.
    cut_map : pandas.DataFrame or None
        A row for each period, with a compressed raster of the cuts and the disturbed land, which the maps draw. It is
        None if the sites have neither shapes nor positions.
    choices : pandas.DataFrame or None
        In problems 2, 4 and 6, the assignments of levels that no other beats on both habitat and largest loss.
    menu : pandas.DataFrame or None
        In problems 2, 4 and 6, each FMU's response to each solved level.
    algorithms : dict of str to str
        How each FMU's chosen response was solved: ``diagram``, ``search``, ``direct`` or ``paper``.
    evaluation : dict
        For a plan drawn elsewhere, its ``broken_rules`` and what the best plan of the same area would gain.
    """

    problem: int | str
    target: float
    status: str
    objective_name: str
    objective: float
    bound: float
    gap: float
    follower_gap: float | None
    habitat: float
    habitat_ceiling: float
    revenue: float
    protected_share: float
    extra_pieces: int
    fewest_pieces: int
    boundary: float
    species: dict[str, float]
    protected: list[str]
    warnings: list[str]
    settings: Settings
    solver: str
    method: str
    options: dict[str, Any]
    versions: dict[str, str]
    landscape: str
    synthetic: bool
    fmus: pd.DataFrame
    patches: pd.DataFrame
    edges: pd.DataFrame
    schedule: pd.DataFrame
    periods: pd.DataFrame
    ages: pd.DataFrame
    geometry: Geometry | None = field(default=None)
    source: str = ""
    condition: pd.DataFrame | None = None
    condition_notes: dict[str, Any] = field(default_factory=dict)
    disturbance: pd.DataFrame | None = None
    cut_map: pd.DataFrame | None = None
    choices: pd.DataFrame | None = None
    menu: pd.DataFrame | None = None
    algorithms: dict[str, str] = field(default_factory=dict)
    evaluation: dict[str, Any] = field(default_factory=dict)
    assumptions: list[str] = field(default_factory=list)
    age_floors: list[str] = field(default_factory=list)

    @property
    def title(self) -> str:
        """The problem and its target, in words."""
        name = {"frontier": "Frontier", "evaluate": "Evaluation"}.get(str(self.problem), f"Problem {self.problem}")
        share = round(100 * self.target, 1 if self.problem == "evaluate" else 9)
        return f"{name} at {share:g}%: {TITLES[self.problem]}"

    def transfers(self) -> pd.DataFrame:
        """Work out the payments between companies that would give them all the same loss.

        Returns
        -------
        pandas.DataFrame
            A row for each ``fmu``, with its ``revenue`` and ``transfer`` in currency units, and its ``loss`` and
            ``loss_after`` as shares. A positive transfer is received, and the transfers add up to zero.
        """
        table = self.fmus[["fmu", "revenue", "loss"]].copy()
        stake = self.fmus["unprotected_revenue"].clip(lower=0)
        kept = table["revenue"][stake > 0].sum() / stake.sum() if stake.any() else 1.0
        table["transfer"] = (kept * stake - table["revenue"]).where(stake > 0, 0.0)
        table["loss_after"] = (1 - kept) * (stake > 0)
        return table

    def save(self, folder: StrPath) -> None:
        """Write the result to a folder, from which :func:`load_result` reads it back.

        Parameters
        ----------
        folder : path
            The folder for ``result.json`` and the tables. It is created if need be. An earlier result in it is
            replaced, and other files are left alone.

        Raises
        ------
        InputError
            If the folder cannot be written, or if an unrelated file would be replaced.
        """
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
        notes += [f"Assumed: {assumption}" for assumption in self.assumptions]
        notes += [f"Warning: {warning}" for warning in self.warnings]
        below = "".join(f"<p>{html.escape(note)}</p>" for note in notes)
        return f"<p><b>{html.escape(self.title)}</b><br>{html.escape(self._figures())}</p>{table}{below}"


def amount(value: float, decimals: int = 0) -> str:
    """An amount in any unit: with ``decimals`` decimals, or with more where it would show under three digits."""
    return f"{value:.3g}" if 0 < abs(value) < 10 ** (2 - decimals) else f"{value:,.{decimals}f}"


def gap_text(gap: float) -> str:
    """A gap as a percentage. Without a bound it is unknown."""
    return f"{gap:.2%}" if math.isfinite(gap) else "unknown"
