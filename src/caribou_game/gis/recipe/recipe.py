"""A recipe: which files to import and how to read them."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from caribou_game.errors import InputError
from caribou_game.files import StrPath
from caribou_game.gis.recipe.parsing import Parser, table
from caribou_game.gis.recipe.spec import Spec
from caribou_game.landscape.settings import Settings
from caribou_game.landscape.storage.settings_file import read_toml


class Recipe:
    """The keys of docs/recipe.md as keywords, with a dict for each TOML table.

    ``Recipe(stands="stands.shp", yields="yields.csv", age="AGE", curve="AU")`` is the least that will do.
    Unknown keys, bad values and missing files are raised together in one ``InputError``.
    """

    def __init__(self, **values: Any) -> None:
        self._spec = _checked(values, "import", [Path()])

    @classmethod
    def read(cls, path: StrPath, *, data: StrPath | None = None, **changes: Any) -> Recipe:
        """The recipe in a TOML file, with ``changes`` in place of its own keys.

        Files are looked for in the folder ``data`` if that is given, then beside the recipe.
        """
        file = Path(path)
        values = read_toml(file, 'Write lines like age = "AGE", and paths with forward slashes')
        for name, change in changes.items():
            if name in ("stands", "yields") and name in values:  # a new path keeps the way of reading it
                change = _with_path(values[name]) | _with_path(change)
            values[name] = change
        recipe = object.__new__(cls)
        recipe._spec = _checked(values, file.name, [file.parent] if data is None else [Path(data), file.parent])
        return recipe


def _with_path(value: Any) -> dict[str, Any]:
    return dict(value) if isinstance(value, Mapping) else {"path": value}


def _checked(values: Mapping[str, Any], source: str, folders: list[Path]) -> Spec:
    given = {name: value for name, value in values.items() if value is not None}
    parser = Parser(source, [folder.absolute() for folder in folders])
    spec: Spec = table(Spec)(parser, "", given)
    if ("stands" in given) == bool(given.get("rasters")):
        parser.fault("the forest must come from stands or from rasters", "Give exactly one of the two")
    if "fmu" in given and "fmus" in given:
        parser.fault("there is both an fmu column and an fmus layer", "Keep one of the two")
    if spec.fmus is not None and spec.fmus.column is None:
        parser.fault("fmus.column is missing", 'Write fmus = { path = "...", column = "NAME" }')
    for name in ("age", "curve", "price", "regen_cost", "fire_rate"):
        if getattr(spec, name) == ():
            parser.fault(f"{name} is an empty list", "Give a column or a value")
    try:
        Settings.from_dict(spec.settings or {}, source)
    except InputError as error:
        parser.faults += error.faults
    if parser.faults:
        raise InputError(parser.faults)
    return spec
