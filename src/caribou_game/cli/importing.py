"""``caribou-game import``: from GIS files to a landscape folder."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

_PATH = click.Path(path_type=Path)
_EXAMPLES = """\b
Examples:
  caribou-game import stands.shp --yields yields.csv --age AGE --curve AU --out forest
  caribou-game import stands.shp --woodstock model.pri --out forest
  caribou-game import --recipe recipe.toml --out forest
"""


@click.command("import", epilog=_EXAMPLES)
@click.argument("stands", type=_PATH, nargs=-1)
@click.option("--yields", type=_PATH, metavar="FILE", help="Yield curves: a long or wide table, or a Woodstock .yld.")
@click.option(
    "--woodstock",
    type=_PATH,
    metavar="PATH",
    help="A Woodstock model's folder or .pri file, in place of --yields and --curve.",
)
@click.option("--age", metavar="COLUMN", help="The stands' age in years.  [default with --woodstock: AGE, in periods]")
@click.option("--curve", metavar="COLUMN", help="The id of each stand's yield curve.")
@click.option("--cover", metavar="COLUMN", help="Cover type, for habitat.  [default: cover, else the curve]")
@click.option("--habitat", type=_PATH, metavar="FILE", help="Habitat ages by cover.  [default: the paper's Table 3]")
@click.option("--fmu", metavar="COLUMN", help="Forest management unit.  [default: fmu, else one unit]")
@click.option(
    "--harvestable",
    metavar="COLUMN",
    help="1 or 0, yes or no, or a share.  [default: harvestable, thlb or operable, else all]",
)
@click.option(
    "--price", type=click.FloatRange(min=0), metavar="NUMBER", help="Price per m3 at the mill.  [default: 55]"
)
@click.option("--patch-ha", type=float, metavar="HA", help="Size of the hexagonal patches.  [default: 6125]")
@click.option("--site-ha", type=float, metavar="HA", help="Merge stands into hexagonal sites, such as 125.")
@click.option("--bridge", "bridge_m", type=float, metavar="METRES", help="Link patches across gaps this wide.")
@click.option("--year", type=int, metavar="YEAR", help="The plan's first year, if --age holds years of origin.")
@click.option("--layer", metavar="NAME", help="The stands' layer, in a file that has several.")
@click.option("--crs", metavar="CODE", help="The stands' true CRS, such as EPSG:3161, if missing or wrong.")
@click.option("--recipe", type=_PATH, metavar="FILE", help="A TOML recipe. Options override it.")
@click.option("--data", type=_PATH, metavar="DIR", help="Where the recipe's files are, if not beside it.")
@click.option("--out", type=_PATH, metavar="DIR", required=True, help="The landscape folder to write.")
@click.option("--overwrite", is_flag=True, help="Replace an earlier import in that folder.")
def import_command(recipe: Path | None, data: Path | None, out: Path, overwrite: bool, **options: Any) -> None:
    """Build a landscape from GIS stands and yield curves.

    STANDS is one or more Shapefiles, GeoPackages, GeoJSON files or file geodatabases, zipped or not. A recipe
    adds rasters, code mappings, boundaries, roads, fires, mills and parks: see docs/recipe.md.
    """
    values = _recipe_values(options, complete=recipe is None)
    if data is not None and recipe is None:
        raise click.UsageError("--data needs --recipe.")

    from caribou_game.gis import Recipe, import_landscape
    from caribou_game.gis.importer import check_folder

    check_folder(out, overwrite=overwrite)
    imported = import_landscape(
        Recipe(**values) if recipe is None else Recipe.read(recipe, data=data, **values),
        progress=lambda step: click.echo(f"{step}...", err=True),
    )
    imported.save(out, overwrite=overwrite)
    landscape = imported.landscape
    click.echo(imported.summary.text(warnings=False))
    for warning in imported.summary.warnings:
        click.echo(f"Warning: {warning}", err=True)
    size = f"patches: {len(landscape.patches):,}, sites: {len(landscape.sites):,}, FMUs: {len(landscape.fmus)}"
    click.echo(f"\nWrote {'a synthetic' if landscape.synthetic else 'the'} landscape to {out} ({size}).")


def _recipe_values(options: dict[str, Any], *, complete: bool) -> dict[str, Any]:
    """Convert the options that were given into a recipe's keys.

    ``complete`` means that there is no recipe file, so every required key must come from an option.
    """
    values: dict[str, Any] = {
        name: value.absolute() if isinstance(value, Path) else value
        for name, value in options.items()
        if value is not None
    }
    if stands := [path.absolute() for path in values.pop("stands")]:
        values["stands"] = stands if len(stands) > 1 else stands[0]
    required = {"stands": "STANDS"}
    required |= {} if "woodstock" in values else {"yields": "--yields", "age": "--age", "curve": "--curve"}
    if complete and (missing := [shown for name, shown in required.items() if name not in values]):
        raise click.UsageError(f"Missing {', '.join(missing)}. Give these, or a --recipe.")
    if "year" in values:
        if "age" not in values:
            raise click.UsageError("--year needs --age. In a recipe, put year in the age rule.")
        values["age"] = {"column": values["age"], "year": values.pop("year")}
    if "layer" in values:
        layer = {"layer": values.pop("layer")}
        values["stands"] = [{"path": path} | layer for path in stands] or layer
    return values
