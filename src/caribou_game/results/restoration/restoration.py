"""The answer to a question about restoration, and its folder."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from caribou_game.errors import Fault, InputError
from caribou_game.files import StrPath, csv_bytes, json_text, write_files
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.storage.folder import FILES, landscape_files, read_landscape
from caribou_game.results.storage import read_json, read_output_table
from caribou_game.results.writing import FORMAT_VERSION, check_own_folder, plain

INDEX = "restoration.json"
#: By field, its file and the columns of that file.
_TABLES = {
    "table": ("restoration.csv", ("unit", "treated_year", "until_year", "cost")),
    "shares": ("shares.csv", ("year", "undisturbed", "unrestored", "all_restored")),
    "curve": ("curve.csv", ("cost", "undisturbed")),
}
_FILES = (*(name for name, _ in _TABLES.values()), "restoration.gpkg", "report.html", INDEX)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Restoration:
    """The roads and lines that :func:`restore` chose, and the landscape in which they have their dates.

    Every share is the undisturbed share of the whole range with no harvest. Money is in currency units.

    Attributes
    ----------
    landscape : Landscape
        The restored landscape, on which to plan the harvest. Its assumptions state the restoration and its cost.
    table : pandas.DataFrame
        A row for each treated ``unit``, with its ``treated_year``, its ``cost``, and the ``until_year`` in which it
        stops counting.
    cost : float
        The cost of all those units.
    shares : pandas.DataFrame
        By ``year``, the share with this restoration (``undisturbed``), with none (``unrestored``), and with every unit
        treated in year 0 (``all_restored``).
    curve : pandas.DataFrame
        The lowest share from ``curve_year`` on (``undisturbed``) that a ``cost``, spent in year 0, can buy. Each point
        can be reached, but is not proved to be the best.
    curve_year : float
        The year from which the curve's shares hold.
    threshold_cost, threshold_bound : float or None
        The least cost found for the federal 65% from ``curve_year`` on, and a proved lower bound on it. Both are None
        if no choice was found that reaches it.
    budget, over, min_undisturbed, undisturbed_from : float or None
        What was asked. Those of the other question are None.
    delay : float
        The years from treatment until a unit stops counting.
    objective, bound : float
        With a budget, the mean share over the periods and a proved upper bound on it. Otherwise the cost and a proved
        lower bound.
    gap : float
        The distance from the objective to the bound, as a fraction of the cost, or of the mean share that is gained.
    status : str
        "optimal" if the gap is within the one asked for, and otherwise "feasible".
    source : str
        The path of the original landscape, or its name if it was made in Python.
    warnings : list of str
        What limits the answer.
    options, versions : dict
        How it was solved, and by which versions of the libraries.
    """

    landscape: Landscape
    table: pd.DataFrame
    cost: float
    shares: pd.DataFrame
    curve: pd.DataFrame
    curve_year: float
    threshold_cost: float | None
    threshold_bound: float | None
    budget: float | None
    over: float | None
    min_undisturbed: float | None
    undisturbed_from: float | None
    delay: float
    objective: float
    bound: float
    gap: float
    status: str
    source: str
    warnings: list[str] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Restoration of {self.source!r}: {len(self.table):,} units for {self.cost:,.0f}, gap {self.gap:.2%}>"

    def save(self, folder: StrPath) -> None:
        """Write the tables, the chosen shapes as ``restoration.gpkg``, and the restored landscape as ``landscape``.

        Parameters
        ----------
        folder : path
            The folder, which is created if need be. An earlier restoration there is replaced, with its landscape.

        Raises
        ------
        InputError
            If the folder cannot be written, or if writing would replace the original landscape or other files.
        """
        from caribou_game.gis.restored import chosen_geopackage

        check_restoration_folder(folder, self.source)
        files: dict[str, Any] = {name: csv_bytes(getattr(self, table)) for table, (name, _) in _TABLES.items()}
        files["landscape"] = landscape_files(self.landscape, named=True)
        if len(self.table):
            files["restoration.gpkg"] = chosen_geopackage(self.landscape, self.table)
        values = {name: value for name, value in vars(self).items() if name not in (*_TABLES, "landscape")}
        files[INDEX] = json_text(plain({"format_version": FORMAT_VERSION} | values))
        write_files(folder, files, stale=[*_FILES, *(f"landscape/{name}" for name in FILES)])


def check_restoration_folder(folder: StrPath, source: str) -> None:
    """Refuse a folder in which saving would fail, change the landscape at ``source``, or replace unrelated files."""
    path = Path(folder)
    if source and any(
        place.is_dir() and Path(source).is_dir() and place.samefile(source) for place in (path, path / "landscape")
    ):
        raise InputError(
            Fault(str(folder), "writing here would change the original landscape", "Choose another folder")
        )
    check_own_folder(path, [*_FILES, "landscape"], INDEX)


def load_restoration(folder: StrPath) -> Restoration:
    """Read a saved restoration.

    Parameters
    ----------
    folder : path
        A folder written by :meth:`Restoration.save` or by the command ``restore``.

    Returns
    -------
    Restoration
        The restoration as it was saved.

    Raises
    ------
    InputError
        If a file is missing or damaged, or was written in a later format.
    """
    path = Path(folder)
    data = read_json(path / INDEX, "a restoration")
    try:
        data |= {table: read_output_table(path / name, columns) for table, (name, columns) in _TABLES.items()}
    except InputError as error:
        raise InputError(dataclasses.replace(fault, remedy="Run restore again") for fault in error.faults) from None
    data["landscape"] = landscape = read_landscape(path / "landscape")
    try:
        if data["shares"]["year"].tolist() != landscape.years.tolist() or data["curve_year"] not in landscape.years:
            raise ValueError("its years are not those of its landscape")
        data |= {"options": dict(data["options"]), "versions": dict(data["versions"]), "warnings": [*data["warnings"]]}
        data |= {name: math.inf if data[name] is None else float(data[name]) for name in ("bound", "gap")}
        data |= {name: float(data[name]) for name in ("cost", "curve_year", "delay", "objective")}
        optional = ("threshold_cost", "threshold_bound", "budget", "over", "min_undisturbed", "undisturbed_from")
        data |= {name: float(data[name]) for name in optional if data[name] is not None}
        return Restoration(**{f.name: data[f.name] for f in dataclasses.fields(Restoration) if f.name in data})
    except (KeyError, TypeError, ValueError) as error:
        problem = f"the restoration is damaged ({error})"
        raise InputError(Fault(str(path / INDEX), problem, "Run restore again")) from None
