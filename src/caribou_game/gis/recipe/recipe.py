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
    """The files to import as a landscape, and how to read them.

    The keywords are the keys of a TOML recipe, with a dict for each TOML table. The manual's recipe reference lists
    them all, and the main ones are below. Relative paths start from the working directory. A keyword that is None
    counts as not given. The files must exist, but only `import_landscape` reads them.

    Parameters
    ----------
    stands : path-like, dict or list
        The layer or layers of stand polygons. Give either this or ``rasters``.
    rasters : dict
        A raster for each stand attribute, by column name.
    yields : path-like or dict
        The yield curves, in m3/ha by age. Required unless ``woodstock`` is given.
    age : str, number, dict or list
        The column of stand ages in years, or rules that derive them. Required unless ``woodstock`` is given.
    curve : str, number, dict or list
        The column of yield curve ids, or rules that derive them. Required unless ``woodstock`` is given.
    woodstock : path-like or dict, optional
        A Woodstock model, which supplies the yields, operability and regeneration.
    fmu : str, dict or list, optional
        The column that names each stand's forest management unit.
    patch_ha : float, default 6125
        The area of the hexagonal patches, in hectares.
    assumed : list of str, optional
        What in real data is assumed, in a short sentence each. Every result and report repeats them.
    **values
        Any other key of a recipe.

    Raises
    ------
    InputError
        If there are unknown keys, invalid values or missing files. They are all reported together.

    See Also
    --------
    Recipe.read : Read a recipe from a TOML file.
    import_landscape : Build the landscape. Its example makes a recipe.
    """

    def __init__(self, **values: Any) -> None:
        self._spec = _checked(values, "import", [Path()])

    @classmethod
    def read(cls, path: StrPath, *, data: StrPath | None = None, **changes: Any) -> Recipe:
        """Read a recipe from a TOML file.

        Parameters
        ----------
        path : str or path-like
            The TOML file. Relative paths in it start from its folder.
        data : str or path-like, optional
            A folder to search for the recipe's files before the recipe's own folder.
        **changes
            Keys that override those in the file. None removes a key. For ``stands``, ``yields`` and ``woodstock``, a
            new path keeps the file's reading options, and new options keep its path.

        Returns
        -------
        Recipe
            The checked recipe.

        Raises
        ------
        InputError
            If the file cannot be read, or has unknown keys, invalid values or paths of missing files.
        """
        file = Path(path)
        values = read_toml(file, 'Write lines like age = "AGE", and paths with forward slashes')
        for name, change in changes.items():
            if name in ("stands", "yields", "woodstock") and name in values and change is not None:
                change = _merge_file_entry(values[name], change)
            values[name] = change
        recipe = object.__new__(cls)
        recipe._spec = _checked(values, file.name, [file.parent] if data is None else [Path(data), file.parent])
        return recipe


def _merge_file_entry(old: Any, new: Any) -> Any:
    """Override a file's entry. A new path keeps the old reading options, and new options keep the old paths."""
    if isinstance(new, list | tuple):
        return new if isinstance(old, list) else [_merge_file_entry(old, entry) for entry in new]
    if isinstance(old, list):
        return new if "path" in _with_path(new) else [_merge_file_entry(entry, new) for entry in old]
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
