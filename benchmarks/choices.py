"""Time the leader's complete list of choices on a synthetic range with many FMUs.

Run it as ``python benchmarks/choices.py LANDSCAPE``. The range is made of copies of that landscape in a row from west
to east. Its companies respond as those of the original do, so that only the leader's problem is large. Habitat and
revenue are perturbed a little, so that the copies do not tie. The problem is number 2, at a target of 0.65.

The leader is called directly, because ``solve`` would refuse responses that were found for other data. The script also
runs on version 1.1.0, with that version first on ``PYTHONPATH``.
"""

import argparse
import dataclasses
import time
from pathlib import Path

import numpy as np
import pandas as pd

import caribou_game as cg
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options
from caribou_game.solving.leader.choosing import Leader, pick_of
from caribou_game.solving.leader.menu import Menu
from caribou_game.solving.leader.rules import Rules

#: The largest relative change to a patch's habitat, and to an FMU's revenue with nothing protected.
PERTURBATION = 0.02


def copy_of(table, columns, copy):
    """A table in which the names in ``columns`` end with the number of the copy."""
    return table.assign(**{column: table[column].astype(str) + f"-{copy}" for column in columns})


def joining_edges(patches, copy, joins):
    """Edges from the easternmost patches of the previous copy to the westernmost of this one, from south to north."""
    east = patches.nlargest(joins, "x").sort_values("y")["patch"]
    west = patches.nsmallest(joins, "x").sort_values("y")["patch"]
    return pd.DataFrame(
        {"patch_a": [f"{patch}-{copy - 1}" for patch in east], "patch_b": [f"{patch}-{copy}" for patch in west]}
    ).assign(border_km=1.0)


def tiled_menu(landscape, grid, copies, joins, seed):
    """The leader's menu for ``copies`` of a landscape, with ``joins`` edges between each copy and the next."""
    rng = np.random.default_rng(seed)
    patches, edges, sites, responses, baseline = [], [], [], [], {}
    for copy in range(copies):
        habitat = landscape.habitat * (1 + PERTURBATION * rng.uniform(-1, 1, len(landscape.patches)))
        x = landscape.patches["x"] + 1.05 * copy * np.ptp(landscape.patches["x"].to_numpy())
        patches.append(copy_of(landscape.patches, ["patch", "fmu"], copy).assign(habitat=habitat, x=x))
        sites.append(copy_of(landscape.sites, ["site", "patch"], copy))
        edges.append(copy_of(landscape.edges, ["patch_a", "patch_b"], copy))
        if copy:
            edges.append(joining_edges(landscape.patches, copy, joins))
        for fmu, revenue in grid.unprotected_revenue.items():
            baseline[f"{fmu}-{copy}"] = revenue * (1 + PERTURBATION * rng.random())
        for response in grid:
            protected = tuple(f"{patch}-{copy}" for patch in response.protected)
            responses.append(dataclasses.replace(response, fmu=f"{response.fmu}-{copy}", protected=protected))
    tables = [pd.concat(parts, ignore_index=True) for parts in (patches, edges, sites)]
    tiled = cg.Landscape(*tables, landscape.yields, settings=landscape.settings, synthetic=True)
    return Menu(tiled, responses, baseline)


def follower_grid(landscape, folder):
    """The companies' responses. With a ``folder``, they are solved once and kept there."""
    if folder is not None and folder.exists():
        return cg.load_followers(folder)
    grid = cg.solve_followers(landscape)
    if folder is not None:
        grid.save(folder)
    return grid


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("landscape", type=Path, help="a landscape folder whose patches have the columns x and y")
    parser.add_argument("--grid", type=Path, help="a folder in which to keep the companies' responses")
    parser.add_argument("--copies", type=int, default=3)
    parser.add_argument("--joins", type=int, default=16, help="the edges between one copy and the next")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    landscape = cg.read_landscape(arguments.landscape)
    grid = follower_grid(landscape, arguments.grid)
    menu = tiled_menu(landscape, grid, arguments.copies, arguments.joins, arguments.seed)

    started = time.process_time()
    leader = Leader(Rules(menu, 2, 0.65, landscape.settings.loss_tolerance, {}), Options())
    best = pick_of(leader.best(Clock()))
    solved = time.process_time()
    picks, complete = leader.choices(best.extra_pieces, Clock())
    listed = time.process_time()
    print(f"{len(menu.of_fmu)} FMUs. The best plan has {best.extra_pieces} extra pieces: {solved - started:.1f} CPU s.")
    print(f"{len(picks)} choices, {'complete' if complete else 'INCOMPLETE'}: {listed - solved:.1f} CPU s.")
    print(f"Their habitat adds up to {sum(pick.value for pick in picks):.6f}.")


if __name__ == "__main__":
    main()
