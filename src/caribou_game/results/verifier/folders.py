"""Verify a saved folder: its plans, and the tables in it that only repeat their figures."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from caribou_game.files import StrPath
from caribou_game.landscape.landscape import Landscape
from caribou_game.results.comparison import load_comparison
from caribou_game.results.frontier import Frontier
from caribou_game.results.restoration.restoration import INDEX, load_restoration
from caribou_game.results.result import Result
from caribou_game.results.storage import load_result, read_output_table
from caribou_game.results.sweep import load_sweep
from caribou_game.results.verifier.faults import verify
from caribou_game.results.verifier.tolerance import column_faults
from caribou_game.results.writing import holds, read_index


def verify_folder(landscape: Landscape, folder: StrPath) -> list[str]:
    """The faults of the result or restoration in ``folder``, or of every result of the study there."""
    path = Path(folder)
    path = path.parent if path.name in ("result.json", "study.json", "sweep.json") else path
    if holds(path / INDEX):
        return verify(landscape, load_restoration(path))
    if holds(path / "result.json") or (study := _study(path)) is None:
        return _result_faults(landscape, load_result(path), path)
    results, file, table, keys = study
    faults = [
        f"{place}: {fault}"
        for place, result in results.items()
        for fault in _result_faults(landscape, result, path / place)
    ]
    return [*faults, *_copy_faults(path / file, table.select_dtypes("number"), keys)]


def _study(path: Path) -> tuple[dict[str, Result], str, pd.DataFrame, list[str]] | None:
    """Load the study in a folder, if there is one.

    Return its results by sub-folder, the name of its summary file, the table that this file should hold, and that
    table's key columns.
    """
    if index := read_index(path / "study.json"):
        comparison = load_comparison(path)
        results = dict(zip(index["results"], comparison.results, strict=True))
        return results, "table.csv", comparison.table, ["target", "problem"]
    if holds(path / "sweep.json"):
        sweep = load_sweep(path)
        results = {f"scenario-{k}": result for k, result in enumerate(sweep.results, 1) if result is not None}
        return results, "sweep.csv", sweep.table, ["scenario"]
    places = itertools.takewhile(
        lambda place: holds(path / place / "result.json"), map("point-{}".format, itertools.count(1))
    )
    if results := {place: load_result(path / place) for place in places}:
        return results, "frontier.csv", Frontier(list(results.values())).table, ["habitat"]
    return None


def _result_faults(landscape: Landscape, result: Result, folder: Path) -> list[str]:
    return [*verify(landscape, result), *_copy_faults(folder / "fmus.csv", result.fmus, ["fmu"])]


def _copy_faults(path: Path, true: pd.DataFrame, keys: list[str]) -> Iterator[str]:
    """Check a CSV file that repeats a result's figures. Loading ignores such a file, but people read it."""
    if not path.is_file():
        return
    # A gap without a limit is infinite in a CSV file, and missing in a JSON file.
    tables = (read_output_table(path, tuple(keys)), true)
    stated, true = (table.replace(float("inf"), float("nan")).sort_values(keys) for table in tables)
    if len(stated) != len(true):
        yield f"The file {path.name} has {len(stated)} rows, not {len(true)}."
        return
    labels = [" and ".join(f"{key} {row[key]}" for key in keys) for row in true[keys].to_dict("records")]
    columns = {
        name: column.to_numpy(object) if name == "fmu" else column.to_numpy(float, na_value=float("nan"))
        for name, column in true.items()
        if name in stated
    }
    yield from column_faults(f"file {path.name}", stated, labels, columns)
