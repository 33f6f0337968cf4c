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
            if name in ("stands", "yields", "woodstock") and name in values and change is not None:
                change = _changed(values[name], change)
            values[name] = change
        recipe = object.__new__(cls)
        recipe._spec = _checked(values, file.name, [file.parent] if data is None else [Path(data), file.parent])
        return recipe


def _changed(old: Any, new: Any) -> Any:
    """A file's entry after a change. A new path keeps the way of reading it, and a new way keeps the paths."""
    if isinstance(new, list | tuple):
        return new if isinstance(old, list) else [_changed(old, entry) for entry in new]
    if isinstance(old, list):
        return new if "path" in _with_path(new) else [_changed(entry, new) for entry in old]
    return _with_path(old) | _with_path(new)


def _with_path(value: Any) -> dict[str, Any]:
    return dict(value) if isinstance(value, Mapping) else {"path": value}


def _checked(values: Mapping[str, Any], source: str, folders: list[Path]) -> Spec:
    given = {name: value for name, value in values.items() if value is not None}
    parser = Parser(source, [folder.absolute() for folder in folders])
    spec: Spec = table(Spec)(parser, "", given)
    if (given.get("stands") not in (None, [], ())) == bool(given.get("rasters")):
        parser.fault("the forest must come from stands or from rasters", "Give exactly one of the two")
    if "fmu" in given and "fmus" in given:
        parser.fault("there is both an fmu column and an fmus layer", "Keep one of the two")
    if spec.fmus is not None and spec.fmus.column is None:
        parser.fault("fmus.column is missing", 'Write fmus = { path = "...", column = "NAME" }')
    for name in () if "woodstock" in given else ("yields", "age", "curve"):
        if name not in given:
            parser.fault(f"{name} is missing", "Add it")
    for name in ("yields", "curve", "regen_curve", "operability") if "woodstock" in given else ():
        if name in given:
            parser.fault(f"there is both {name} and a woodstock model, which gives it", "Keep one of the two")
    if spec.age and spec.woodstock is not None and spec.woodstock.age is not None:
        parser.fault("there is both age, in years, and woodstock.age, in periods", "Keep one of the two")
    for name in ("age", "curve", "price", "regen_cost", "fire_rate"):
        if name in given and getattr(spec, name) == ():
            parser.fault(f"{name} is an empty list", "Give a column or a value")
    try:
        Settings.from_dict(spec.settings or {}, source)
    except InputError as error:
        parser.faults += error.faults
    if parser.faults:
        raise InputError(parser.faults)
    return spec
