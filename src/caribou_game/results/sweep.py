"""One problem solved for many values of its target, prices or settings."""

from __future__ import annotations

import math
import uuid
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from caribou_game.errors import Fault, InputError
from caribou_game.files import StrPath, csv_bytes, json_text
from caribou_game.results.condition.shares import LOWEST_SHARES, lowest_shares
from caribou_game.results.condition.standing_habitat import LOWEST, lowest_of_range
from caribou_game.results.result import Result
from caribou_game.results.storage import load_result, read_json, save_study
from caribou_game.results.writing import FORMAT_VERSION, check_own_folder, check_result_folder, holds, plain, read_index

_INDEX = "sweep.json"
_FILES = ("sweep.csv", "agreement.csv", "report.html", _INDEX)
_FIGURES = ("habitat", "revenue", "largest_loss", "protected_share", "extra_pieces", "gap", "follower_gap")


@dataclass(frozen=True, eq=False)
class Scenario:
    """One value of each thing that is varied, and its plan or the reason why it has none."""

    values: dict[str, float]
    #: That of the result, or ``infeasible``, ``unsolved`` or ``interrupted``.
    status: str
    reason: str = ""
    result: Result | None = None
    #: A fingerprint of its inputs, by which a later sweep can reuse it. It is empty if the scenario is unfinished.
    key: str = ""
    #: A unique id of this outcome. Saving skips a scenario whose folder already holds the same id.
    stamp: str = field(default_factory=lambda: uuid.uuid4().hex)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sweep:
    """One problem solved in many scenarios, as :func:`sweep` returns it.

    Attributes
    ----------
    scenarios : list of Scenario
        Each has the ``values`` that were varied, a ``status``, and a ``result`` or the ``reason`` why there is none.
        The last name in ``vary`` changes fastest. Tables and folders number the scenarios from 1.
    asked : dict
        The ``problem``, ``target``, ``vary``, ``assign``, ``options`` and ``settings`` that were given.
    landscape : str
        The landscape's name.
    synthetic : bool
        Whether the landscape is made up.
    """

    scenarios: list[Scenario]
    asked: dict[str, Any]
    landscape: str
    synthetic: bool

    @property
    def problem(self) -> int:
        """The problem that every scenario solves."""
        return int(self.asked["problem"])

    @property
    def varied(self) -> list[str]:
        """The names of what is varied."""
        return list(self.asked["vary"])

    @property
    def results(self) -> list[Result | None]:
        """By scenario, its result, or None if it has no plan."""
        return [scenario.result for scenario in self.scenarios]

    @property
    def table(self) -> pd.DataFrame:
        """A DataFrame with a row for each scenario: its values, status, habitat, revenue and losses, as in
        ``sweep.csv``.
        """
        rows, by_fmu = [], {}
        for number, scenario in enumerate(self.scenarios, 1):
            row = {"scenario": number, **scenario.values, "status": scenario.status, "reason": scenario.reason}
            if (result := scenario.result) is not None:
                fmus = result.fmus.set_index("fmu")
                by_fmu = {**fmus["protected_share"].add_prefix("share_"), **fmus["loss"].add_prefix("loss_")}
                row |= {name: getattr(result, name, None) for name in _FIGURES} | {"largest_loss": fmus["loss"].max()}
                row |= lowest_shares(result.condition) | {LOWEST: lowest_of_range(result.fmus, result.periods)}
                row = {**by_fmu, **row}  # an FMU called "tolerance" must not hide the setting loss_tolerance
            rows.append(row)
        figures = [*_FIGURES, *LOWEST_SHARES, LOWEST, *(name for name in by_fmu if name not in self.varied)]
        table = pd.DataFrame(rows, columns=["scenario", *self.varied, "status", *figures, "reason"])
        return table.astype(dict.fromkeys(figures, float) | {"extra_pieces": "Int64"})

    @property
    def agreement(self) -> pd.DataFrame:
        """A DataFrame of how often each ``patch`` is protected across the scenarios.

        It has the number of ``plans``, the number that the patch is ``protected_in``, and their ratio, ``frequency``.
        """
        plans = [result.patches.set_index("patch")["protected"] for result in self.results if result is not None]
        times = pd.concat(plans, axis=1).sum(axis=1) if plans else pd.Series([], dtype=int)
        columns = {"plans": len(plans), "protected_in": times, "frequency": times / (len(plans) or math.nan)}
        return pd.DataFrame(columns).rename_axis("patch").reset_index()

    def save(self, folder: StrPath) -> None:
        """Write the sweep to a folder, from which :func:`load_sweep` reads it back.

        Parameters
        ----------
        folder : path
            The folder for ``sweep.csv``, ``agreement.csv``, ``sweep.json`` and a sub-folder for each plan. It is
            created if need be. An earlier sweep in it is replaced, and other files are left alone.

        Raises
        ------
        InputError
            If the folder cannot be written, or if an unrelated file would be replaced.
        """
        path = Path(folder)
        check_own_folder(path, _FILES, _INDEX)
        earlier = {_place(k): entry.get("stamp") for k, entry in enumerate(_entries(path))}
        there = {
            _place(k)
            for k, scenario in enumerate(self.scenarios)
            if earlier.get(_place(k)) == scenario.stamp and holds(path / _place(k) / "result.json")
        }
        results = {_place(k): r for k, r in enumerate(self.results) if r is not None and _place(k) not in there}
        entries = [vars(scenario) | {"result": scenario.result is not None} for scenario in self.scenarios]
        index = {"format_version": FORMAT_VERSION, **vars(self), "scenarios": entries}
        tables = {"sweep.csv": csv_bytes(self.table), "agreement.csv": csv_bytes(self.agreement)}
        save_study(path, results, set(earlier) - there, {**tables, _INDEX: json_text(plain(index))}, _FILES)

    def __repr__(self) -> str:
        plans = f"{sum(result is not None for result in self.results)} of {len(self.results)} scenarios have a plan"
        return f"<Sweep of problem {self.problem} over {', '.join(self.varied)}: {plans}>"

    def _repr_html_(self) -> str:
        formats: dict[Any, Any] = {"revenue": "{:,.0f}".format, **dict.fromkeys(self.varied, "{:g}".format)}
        return self.table.to_html(index=False, na_rep="", border=0, float_format="{:.3f}".format, formatters=formats)


def _place(position: int) -> str:
    return f"scenario-{position + 1}"


def _entries(folder: Path) -> list[dict[str, Any]]:
    entries = read_index(folder / _INDEX).get("scenarios")
    return [entry if isinstance(entry, dict) else {} for entry in entries] if isinstance(entries, list) else []


def _scenario(folder: Path, position: int, entry: dict[str, Any]) -> Scenario:
    values: dict[str, Any] = {**entry, "result": load_result(folder / _place(position)) if entry["result"] else None}
    return Scenario(**values)


def check_sweep_folder(folder: StrPath, scenarios: int) -> None:
    """Refuse a folder in which saving a sweep would fail or replace anything but an earlier sweep."""
    check_own_folder(folder, _FILES, _INDEX)
    for position in range(scenarios):
        if (place := Path(folder) / _place(position)).exists():
            check_result_folder(place)


def finished_scenarios(folder: StrPath, keys: set[str]) -> dict[str, Scenario]:
    """Load the finished scenarios in ``folder`` whose key is among ``keys``. Damaged ones are left out."""
    found = {}
    for position, entry in enumerate(_entries(Path(folder))):
        try:
            if entry.get("key") and entry["key"] in keys:
                found[entry["key"]] = _scenario(Path(folder), position, entry)
        except (InputError, KeyError, TypeError):
            continue  # it is solved again
    return found


def load_sweep(folder: StrPath) -> Sweep:
    """Read a saved sweep.

    Parameters
    ----------
    folder : path
        A folder written by :meth:`Sweep.save` or by the command line.

    Returns
    -------
    Sweep
        The sweep as it was saved.

    Raises
    ------
    InputError
        If a file is missing or damaged, or was written in a later format.
    """
    path = Path(folder)
    index = read_json(path / _INDEX, "a sweep")
    try:
        index["scenarios"] = [_scenario(path, k, entry) for k, entry in enumerate(index["scenarios"])]
        return Sweep(**index)
    except (KeyError, TypeError) as error:
        raise InputError(Fault(str(path / _INDEX), f"the file is damaged ({error})", "Sweep again")) from None
