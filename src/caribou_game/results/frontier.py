"""The trade-off between habitat and revenue, as in the paper's Figure 4."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from caribou_game.files import StrPath, csv_bytes, drawn_figures
from caribou_game.results.result import Result, amount
from caribou_game.results.storage import save_study
from caribou_game.results.writing import check_own_folder, check_result_folder

#: Plans tie on habitat or revenue when they differ by less than this part of the most that any has.
_TIE = 1e-10


@dataclass(frozen=True, eq=False, repr=False)
class Frontier:
    """The trade-off between habitat and revenue, as :func:`frontier` returns it.

    Attributes
    ----------
    results : list of Result
        Plans of which none beats another on both habitat and revenue, from the most habitat to the most revenue.
    """

    results: list[Result]

    @classmethod
    def of(cls, results: Iterable[Result]) -> Frontier:
        """Keep the non-dominated plans among those ``results`` that have the fewest extra pieces.

        Parameters
        ----------
        results : iterable of Result
            The plans to compare on habitat and revenue, in any order.

        Returns
        -------
        Frontier
            The plans kept, from the most habitat to the most revenue.
        """
        plans = list(results)
        habitat = max((r.habitat for r in plans), default=0.0) or 1.0
        tie = _TIE * max((abs(r.revenue) for r in plans), default=0.0)
        ranked = sorted(plans, key=lambda r: (r.extra_pieces, -round(r.habitat / habitat / _TIE), -r.revenue))
        kept: list[Result] = []
        for result in ranked:
            if not kept or (result.extra_pieces == kept[0].extra_pieces and result.revenue > kept[-1].revenue + tie):
                kept.append(result)
        return cls(kept)

    @property
    def table(self) -> pd.DataFrame:
        """A DataFrame with a row for each plan: its habitat, revenue, protected share, gap and status.

        Its ``weight`` is in habitat per million of revenue. That is 0 for problem 1 and infinite for problem 7.
        """
        names = ["target", "habitat", "revenue", "protected_share", "extra_pieces", "gap", "status"]
        table = pd.DataFrame([[getattr(result, name) for name in names] for result in self.results], columns=names)
        ends: dict[int | str, float] = {1: 0.0, 7: math.inf}
        table.insert(
            1,
            "weight",
            [
                r.settings.revenue_weight if r.problem == "frontier" else ends.get(r.problem, math.nan)
                for r in self.results
            ],
        )
        return table

    def save(self, folder: StrPath) -> None:
        """Write the frontier to a folder.

        Parameters
        ----------
        folder : path
            The folder for ``frontier.csv`` and a sub-folder ``point-K`` for each plan, which :func:`load_result` reads.
            It is created if need be. An earlier frontier in it is replaced, and other files are left alone.

        Raises
        ------
        InputError
            If the folder cannot be written, or if an unrelated file would be replaced.
        """
        path = Path(folder)
        check_frontier_folder(path)
        results = {f"point-{k}": result for k, result in enumerate(self.results, 1)}
        earlier = [place.name for place in path.glob("point-*") if place.name.removeprefix("point-").isdigit()]
        figures = drawn_figures(path, "frontier")
        save_study(path, results, earlier, {"frontier.csv": csv_bytes(self.table)}, figures)

    def __repr__(self) -> str:
        return f"<Frontier of {len(self.results)} plans>"

    def _repr_html_(self) -> str:
        return self.table.to_html(index=False, border=0, formatters={"revenue": amount})


def check_frontier_folder(folder: StrPath, also: Iterable[str] = ()) -> None:
    """Refuse a folder in which saving a frontier, and the files ``also``, would replace anything unrelated."""
    check_own_folder(folder, ["frontier.csv", *also], "point-1/result.json")
    for place in Path(folder).glob("point-[0-9]*"):
        check_result_folder(place)
