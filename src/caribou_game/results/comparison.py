"""The seven problems side by side, as in the paper's Table 4."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from caribou_game.errors import Fault, InputError
from caribou_game.files import StrPath, csv_bytes, json_text
from caribou_game.results.condition.shares import LOWEST_SHARES, lowest_shares
from caribou_game.results.condition.standing_habitat import LOWEST, lowest_of_range
from caribou_game.results.result import Result, amount
from caribou_game.results.storage import load_result, read_json, read_output_table, save_study
from caribou_game.results.writing import FORMAT_VERSION, check_own_folder, check_result_folder, plain, read_index

#: By field, the file of each table that only some comparisons have.
_TABLES = {"frontier": "frontier.csv", "importance": "importance.csv", "area_quota": "area-quota.csv"}
_FILES = ("table.csv", *_TABLES.values(), "report.html", "study.json")
_FIGURES = (
    "habitat",
    "revenue",
    "protected_share",
    "extra_pieces",
    "objective",
    "bound",
    "gap",
    "follower_gap",
)


@dataclass(frozen=True)
class Failure:
    """A problem of a :class:`Comparison` for which there is no plan.

    Attributes
    ----------
    problem : int
        The problem, from 1 to 7.
    target : float
        The protected share that was asked for.
    status : str
        ``infeasible`` if it is proved that no plan exists, ``unsolved`` if the search reached its limit, or
        ``interrupted``.
    reason : str
        The explanation, in sentences.
    """

    problem: int
    target: float
    status: str
    reason: str


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison:
    """The plans of several problems at one or more targets, as :func:`compare` returns them.

    Attributes
    ----------
    results : list of Result
        The plans, in order of target and then of problem.
    failures : list of Failure
        The problems without a plan, and why.
    frontier : pandas.DataFrame or None
        If ``frontier_points`` was given, the plans that no other beats on both habitat and revenue. The columns are
        those of ``Frontier.table``.
    importance : pandas.DataFrame or None
        If ``alternatives`` was given, a row for each target and patch. It has the number of ``plans``, the number that
        the patch is ``protected_in``, and their ratio, ``frequency``.
    asked : dict
        The ``frontier_points``, ``alternatives`` and ``alternative_slack`` that were asked for.
    area_quota : pandas.DataFrame or None
        Under a habitat quota, the plan that problem 2 would have under an area quota, with a row for each target and
        FMU.
    """

    results: list[Result]
    failures: list[Failure]
    frontier: pd.DataFrame | None = None
    importance: pd.DataFrame | None = None
    asked: dict[str, Any] = dataclasses.field(default_factory=dict)
    area_quota: pd.DataFrame | None = None

    @property
    def targets(self) -> list[float]:
        """The targets, in rising order."""
        return sorted({result.target for result in self.results} | {failure.target for failure in self.failures})

    def get(self, problem: int, target: float | None = None) -> Result | None:
        """Look up the result of one problem.

        Parameters
        ----------
        problem : int
            The problem, from 1 to 7.
        target : float, optional
            The protected share. It may be left out if the comparison has only one.

        Returns
        -------
        Result or None
            None if the problem has no plan or was not asked for.

        Raises
        ------
        InputError
            If there are several targets and none is given.
        """
        if target is None and len(self.targets) > 1:
            raise InputError(Fault("target", "the comparison has several targets", "Name one"))
        matches = (
            r for r in self.results if r.problem == problem and (target is None or math.isclose(r.target, target))
        )
        return next(matches, None)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each target and problem, with each FMU's protected share and loss, and the range's condition."""
        return plans_table(self.results, self.failures).sort_values(["target", "problem"], ignore_index=True)

    def compensation(self, target: float | None = None) -> pd.DataFrame:
        """Work out the payment that leaves each company as well off under problem 1's plan as under problem 2's.

        Parameters
        ----------
        target : float, optional
            The protected share. It may be left out if the comparison has only one.

        Returns
        -------
        pandas.DataFrame
            A row for each ``fmu``, with ``revenue_1``, ``revenue_2`` and ``compensation`` in currency units. The
            compensation is negative for a company that does better under problem 1.

        Raises
        ------
        InputError
            If either problem has no plan, or if there are several targets and none is given.
        """
        first, second = self.get(1, target), self.get(2, target)
        if first is None or second is None:
            raise InputError(Fault("compensation", "it needs plans for both problem 1 and problem 2", "Solve both"))
        table = pd.DataFrame(
            {
                "fmu": first.fmus["fmu"],
                "revenue_1": first.fmus["revenue"],
                "revenue_2": second.fmus["revenue"],
            }
        )
        return table.assign(compensation=table["revenue_2"] - table["revenue_1"])

    def save(self, folder: StrPath) -> None:
        """Write the comparison to a folder, from which :func:`load_comparison` reads it back.

        Parameters
        ----------
        folder : path
            The folder for ``table.csv``, ``study.json`` and a sub-folder for each plan. It is created if need be. An
            earlier comparison in it is replaced, and other files are left alone.

        Raises
        ------
        InputError
            If the folder cannot be written, or if an unrelated file would be replaced.
        """
        path = Path(folder)
        check_own_folder(path, _FILES, "study.json")
        earlier = read_index(path / "study.json")
        results = {_place(result.problem, result.target, self.targets): result for result in self.results}
        tables = {"table.csv": self.table} | {file: getattr(self, name) for name, file in _TABLES.items()}
        files = {name: csv_bytes(table) for name, table in tables.items() if table is not None}
        index = {
            "format_version": FORMAT_VERSION,
            "asked": self.asked,
            "results": list(results),
            "failures": [dataclasses.asdict(f) for f in self.failures],
        }
        places = map(str, earlier.get("results") or ())
        save_study(path, results, places, {**files, "study.json": json_text(plain(index))}, _FILES)

    def __repr__(self) -> str:
        return f"<Comparison: {len(self.results)} plans, {len(self.failures)} problems without one>"

    def _repr_html_(self) -> str:
        table = self.table.drop(columns=["objective", "bound"])
        cells = table.to_html(
            index=False, na_rep="", border=0, float_format="{:.3f}".format, formatters={"revenue": amount}
        )
        return (
            f"{cells}<p>In problems 2, 4 and 6 the gap is the leader's alone, and follower_gap the worst follower's."
            " Protected is not undisturbed. The undisturbed share leaves out future roads, and on the basis"
            " 'unbuffered' also the 500 m around cuts.</p>"
        )


def plans_table(results: Sequence[Result], failures: Sequence[Failure]) -> pd.DataFrame:
    """A row for each plan and then for each failure. What a result lacks is blank."""
    rows: list[dict[str, Any]] = []
    by_fmu: dict[str, float] = {}
    for result in results:
        fmus = result.fmus.set_index("fmu")
        own = {**fmus["protected_share"].add_prefix("share_"), **fmus["loss"].add_prefix("loss_")}
        figures = {name: getattr(result, name) for name in ("problem", "target", "status", *_FIGURES)}
        figures |= lowest_shares(result.condition) | {LOWEST: lowest_of_range(result.fmus, result.periods)}
        if result.condition is not None:
            figures["undisturbed_basis"] = result.condition_notes.get("basis")
        rows.append(figures | own | {"reason": ""})
        by_fmu |= own
    rows += map(dataclasses.asdict, failures)
    columns = ["problem", "target", "status", *_FIGURES, *by_fmu, *LOWEST_SHARES, "undisturbed_basis", LOWEST, "reason"]
    kinds = dict.fromkeys((*_FIGURES, *LOWEST_SHARES, LOWEST), float) | {"extra_pieces": "Int64"}
    return pd.DataFrame(rows, columns=columns).astype(kinds)


def _place(problem: int | str, target: float, targets: list[float]) -> str:
    return f"problem-{problem}" if len(targets) == 1 else f"target-{target:g}/problem-{problem}"


def check_comparison_folder(folder: StrPath, targets: list[float]) -> None:
    """Refuse a folder in which saving a comparison would fail or replace anything but earlier results."""
    check_own_folder(folder, _FILES, "study.json")
    for target in targets:
        for problem in range(1, 8):
            check_result_folder(Path(folder) / _place(problem, target, targets))


def load_comparison(folder: StrPath) -> Comparison:
    """Read a saved comparison.

    Parameters
    ----------
    folder : path
        A folder written by :meth:`Comparison.save` or by the command line.

    Returns
    -------
    Comparison
        The comparison as it was saved.

    Raises
    ------
    InputError
        If a file is missing or damaged, or was written in a later format.
    """
    path = Path(folder)
    index = read_json(path / "study.json", "a comparison")
    tables = {
        name: read_output_table(path / file, ("target",)) for name, file in _TABLES.items() if (path / file).is_file()
    }
    try:
        failures = [Failure(**failure) for failure in index["failures"]]
        return Comparison(
            results=[load_result(path / place) for place in index["results"]],
            failures=failures,
            asked=index["asked"],
            **tables,
        )
    except (KeyError, TypeError) as error:
        raise InputError(Fault(str(path / "study.json"), f"the file is damaged ({error})", "Compare again")) from None
