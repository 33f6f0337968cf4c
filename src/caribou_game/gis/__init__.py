"""Import a forest inventory from GIS files as a landscape, and export plans to GIS. Needs the ``gis`` extra."""

from importlib.util import find_spec

from caribou_game.errors import CaribouError


class _MissingExtra(CaribouError, ImportError):
    """The GIS libraries are not installed."""


if _missing := [name for name in ("geopandas", "pyogrio", "rasterio", "shapely") if find_spec(name) is None]:
    raise _MissingExtra(
        f"GIS files need the gis extra, and this Python lacks {', '.join(_missing)}. "
        'In your clone of caribou-game, run: pip install ".[gis]"'
    )

from caribou_game.gis.importer import Imported, import_landscape  # noqa: E402
from caribou_game.gis.recipe.recipe import Recipe  # noqa: E402
from caribou_game.gis.summary import Summary  # noqa: E402

__all__ = ["Imported", "Recipe", "Summary", "import_landscape"]
