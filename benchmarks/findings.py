"""Print the tables of "Zones and blocks at the same habitat" in docs/findings.md, and draw its curves.

    python benchmarks/findings.py [LANDSCAPE ...] [--figure FILE]

The built-in example comes first. Each landscape takes a few minutes.
"""

import functools

import click
from matplotlib.figure import Figure
from measuring import row, table

import caribou_game as cg
from caribou_game.results.condition.standing_habitat import lowest_of_range
from caribou_game.views import palette

FLOORS = (0.6, 0.85, 0.92, 0.98)
#: By curve: its rules besides the floor, and its colour.
CURVES = {
    "65% undisturbed, roads closed": ({"min_undisturbed": 0.65}, palette.SERIES[0]),
    "65% undisturbed, roads kept": ({"min_undisturbed": 0.65, "keep_roads": True}, palette.SERIES[1]),
    "the floor alone": ({}, palette.GREY),
}


def standing(result):
    return lowest_of_range(result.fmus, result.periods)


def show(name, result):
    shares = [result.condition[f"undisturbed_roads_{roads}"].min() for roads in ("closed", "kept")]
    cells = [f"{share:.1%}" for share in (standing(result), *shares, result.protected_share)]
    row(name, f"{result.revenue / 1e6:,.0f}", f"{max(result.gap, result.follower_gap or 0):.1%}", *cells)


def study(landscape, axes):
    @functools.cache
    def blocks(curve, floor):
        """A plan with no floor serves for every floor that it keeps."""
        if floor and (free := blocks(curve, None)).fmus["lowest_standing_habitat"].min() >= floor:
            return free
        return cg.solve(landscape.with_settings(habitat_floor=floor, **CURVES[curve][0]), 7, 0.4)

    table(landscape.name, "Plan", "Revenue", "Gap", "Standing habitat", "Roads closed", "Roads kept", "Protected")
    floors = list(FLOORS)
    for name, problem, marker in (("The game's zone", 2, "s"), ("Problem 7's zone", 7, "D")):
        show(name, zone := cg.solve(landscape, problem, 0.65))
        axes.plot(100 * standing(zone), zone.revenue / 1e6, marker, color="black", label=name)
        floors.append(round(standing(zone), 2))
    for curve, (_, colour) in CURVES.items():
        plans = {}
        for floor in (None, *sorted(floors)):
            if id(plan := blocks(curve, floor)) not in plans:
                show(f"{curve}: floor {floor}", plans.setdefault(id(plan), plan))
        habitat, revenue = zip(*((100 * standing(plan), plan.revenue / 1e6) for plan in plans.values()), strict=True)
        axes.plot(habitat, revenue, "o-", color=colour, markersize=4, label=f"Blocks: {curve}")
    kind = "synthetic" if landscape.synthetic else "assumed yields and prices"
    axes.set(title=f"{landscape.name} ({kind})", ylabel="Revenue (millions)", ylim=(0, None))
    axes.set_xlabel("Standing habitat at its lowest (% of no harvest)")
    axes.spines[["top", "right"]].set_visible(False)


@click.command(help=__doc__)
@click.argument("landscapes", nargs=-1, type=click.Path(exists=True))
@click.option("--figure", "path", type=click.Path(), help="Save the curves to this file.")
def main(landscapes, path):
    ranges = [cg.example_landscape(), *map(cg.read_landscape, landscapes)]
    figure = Figure(figsize=(5 * len(ranges), 4.4), layout="constrained")
    for landscape, axes in zip(ranges, figure.subplots(1, len(ranges), squeeze=False)[0], strict=True):
        study(landscape, axes)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    if path:
        figure.savefig(path, dpi=110)


if __name__ == "__main__":
    main()
