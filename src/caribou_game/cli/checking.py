"""``caribou-game check``: look a landscape over before a long solve."""

from __future__ import annotations

import click


@click.command("check")
@click.argument("landscape", required=False)
def check_command(landscape: str | None) -> None:
    """Summarise a landscape and warn of what may spoil a solve.

    LANDSCAPE is a folder of tables or an .xlsx workbook. Without it, the built-in example is checked.
    Warnings go to standard error and leave the exit status at 0.
    """
    from caribou_game.cli.common import open_landscape, warn
    from caribou_game.landscape.review.summary import check_landscape

    summary = check_landscape(open_landscape(landscape))
    click.echo(summary.overview)
    warn(summary.warnings)
