"""The data that the charts plot, shared by the report and the matplotlib figures."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from caribou_game.errors import Fault, InputError
from caribou_game.results.comparison import Comparison
from caribou_game.results.condition import THRESHOLD
from caribou_game.results.condition.shares import ROADS_CLOSED, ROADS_KEPT
from caribou_game.results.condition.standing_habitat import LOWEST
from caribou_game.results.condition.wording import today
from caribou_game.results.frontier import Frontier
from caribou_game.results.plan_tables import AGE_CLASS_YEARS
from caribou_game.results.restoration.restoration import Restoration
from caribou_game.results.result import GAMES, Result
from caribou_game.views import palette
from caribou_game.views.sentences.condition import herd_today, is_upper_limit, says_nothing, undisturbed
from caribou_game.views.sentences.roads import WITH_ROADS, other_column, ruled_column
from caribou_game.views.wording import Scale, shortened, stated

#: Stands of this age or more share the last class.
_OLDEST_CLASS = 200
_YEAR_AFTER_CUTS = "Year (after that period's cuts)"
HABITAT = "Protected habitat (score)"


@dataclass(frozen=True, eq=False)
class Band:
    """The lower and upper end of a series' uncertainty, for each of its rows."""

    low: np.ndarray
    high: np.ndarray
    label: str


@dataclass(frozen=True)
class ReferenceLine:
    """A horizontal line to compare a series with, drawn from the year ``start`` on."""

    height: float
    label: str
    colour: str = palette.INK
    start: float = 0.0


FEDERAL_LINE = ReferenceLine(100 * THRESHOLD, f"Federal threshold, {stated(THRESHOLD)}")


@dataclass(frozen=True, eq=False)
class Series:
    """One chart's data. The table's index is the x axis, and each column is a line or a set of bars."""

    title: str
    table: pd.DataFrame
    colours: tuple[str, ...]
    x_label: str
    y_label: str
    #: How much of the x axis a row spans.
    step: float
    #: The ends of the y axis, if they are not zero and the highest value.
    limits: tuple[float, float] | None = None
    reference_lines: tuple[ReferenceLine, ...] = ()
    band: Band | None = None

    @property
    def ticks(self) -> list[float]:
        """The x values to label, thinned out so that the labels fit."""
        return self.table.index[:: 1 + len(self.table) // 8].tolist()


def harvest_series(result: Result) -> Series:
    """The volume cut by period and FMU. If there are more FMUs than colours, those that cut least are summed."""
    table = result.periods.pivot(index="year", columns="fmu", values="volume")[result.fmus["fmu"].tolist()]
    if len(table.columns) > len(palette.SERIES):
        rest = table.sum().nsmallest(len(table.columns) - len(palette.SERIES) + 1).index
        others = table[rest].sum(axis=1).rename(f"{len(rest)} others")
        table = pd.concat([table.drop(columns=rest), others], axis=1)
    scale = Scale.of(table.sum(axis=1).max())
    return Series(
        "Harvest by period",
        table.rename(columns=shortened) / scale.size,
        palette.SERIES[: len(table.columns)],
        "Year in which the period starts",
        scale.label("Volume", "m³"),
        result.settings.period_years,
    )


def _habitat_series(result: Result) -> Series:
    """Habitat standing in each period under the schedule [16], beside what no harvest would leave."""
    names = {
        "uncut_habitat": "With no harvest",
        "habitat": "Under the plan",
        "protected_habitat": "On protected land",
    }
    return Series(
        "Habitat over time",
        result.periods.groupby("year")[list(names)].sum().rename(columns=names),
        (palette.GREY, palette.BLUE, palette.GREEN),
        "Year",
        "Habitat in the period (score)",
        result.settings.period_years,
    )


def habitat_share_series(result: Result) -> Series:
    """The same as percentages of the range's habitat at the start. A range that starts with none keeps its scores."""
    series = _habitat_series(result)
    if (start := series.table["With no harvest"].iloc[0]) <= 0:
        return series
    return replace(series, table=100 * series.table / start, y_label="Habitat (% of the range's at the start)")


def age_series(result: Result) -> Series:
    """Harvestable area by age class, at the start and at the horizon's end."""
    ages, settings = result.ages, result.settings
    names = {
        "start_ha": "At the start",
        "end_ha": f"After {settings.periods * settings.period_years:g} years",
    }
    table = ages.groupby(ages["age"].clip(upper=_OLDEST_CLASS))[list(names)].sum().rename(columns=names)
    scale = Scale.of(table.to_numpy().max(initial=0))
    return Series(
        "Age of the harvestable forest",
        table / scale.size,
        (palette.SERIES[1], palette.BLUE),
        f"Age class (years{f'; the last is {_OLDEST_CLASS} and over' if ages['age'].max() > _OLDEST_CLASS else ''})",
        scale.label("Area", "ha"),
        AGE_CLASS_YEARS,
    )


def undisturbed_series(result: Result) -> Series:
    """The undisturbed share with no harvest and under the plan, against today's, the threshold and any minimum."""
    settings = result.settings
    names = {"undisturbed_no_harvest": "With no harvest"}
    colours = [palette.GREY]
    if other := other_column(result):  # it comes first, so that the share which the rules hold to is drawn on top
        names[other] = f"The plan {WITH_ROADS[other]}"
        colours.append(palette.SERIES[3])
    names["undisturbed"] = f"The plan {WITH_ROADS[ruled_column(result)]}"
    reference_lines = [FEDERAL_LINE]
    if (least := settings.min_undisturbed) is not None:
        start = min(settings.undisturbed_from // settings.period_years, settings.periods - 1) * settings.period_years
        reference_lines.append(ReferenceLine(100 * least, f"Minimum asked for, {stated(least)}", palette.ORANGE, start))
    now = today(_condition(result))
    if not says_nothing(result, now):
        reference_lines.append(ReferenceLine(100 * now, f"Today, {undisturbed(result, now)}", palette.GREEN))
    return Series(
        "Undisturbed share over time",
        100 * _condition(result).set_index("year")[list(names)].rename(columns=names),
        (*colours, palette.BLUE),
        _YEAR_AFTER_CUTS,
        f"Undisturbed (% of the range{', upper limit' * is_upper_limit(result)})",
        settings.period_years,
        limits=(0, 102),
        reference_lines=tuple(reference_lines),
    )


def restoration_series(restoration: Restoration) -> Series:
    """The undisturbed share with no harvest: without restoration, with all of it, and with what was chosen."""
    names = {"all_restored": "Everything restored", "unrestored": "No restoration", "undisturbed": "This restoration"}
    return Series(
        "Undisturbed share over time, with no harvest",
        100 * restoration.shares.set_index("year")[list(names)].rename(columns=names),
        (palette.GREEN, palette.GREY, palette.BLUE),
        "Year",
        "Undisturbed (% of the range)",
        restoration.landscape.settings.period_years,
        limits=(0, 102),
        reference_lines=(FEDERAL_LINE,),
    )


def curves_of_plans(plans: Mapping[str, Result]) -> list[Series]:
    """A line for each plan that records it: the undisturbed shares, the standing habitat and the yearly harvest."""
    lines: dict[str, dict[str, pd.Series]] = {ROADS_CLOSED: {}, ROADS_KEPT: {}, "habitat": {}, "volume": {}}
    for name, result in plans.items():
        totals = result.periods.groupby("year")[["habitat", "uncut_habitat", "volume"]].sum()
        lines["volume"][name] = totals["volume"] / result.settings.period_years
        if LOWEST in result.fmus and (totals["uncut_habitat"] > 0).any():
            lines["habitat"][name] = (
                100 * totals["habitat"] / totals["uncut_habitat"].where(totals["uncut_habitat"] > 0)
            )
        if result.condition is not None:
            shares = 100 * result.condition.set_index("year").filter(like="undisturbed")
            lines[ROADS_CLOSED][name] = shares.get(ROADS_CLOSED, shares["undisturbed"])
            if ROADS_KEPT in shares:
                lines[ROADS_KEPT][name] = shares[ROADS_KEPT]
    colours = dict(zip(plans, itertools.cycle(palette.SERIES)))
    step = min(result.settings.period_years for result in plans.values())

    def series(key: str, title: str, y_label: str, size: float = 1.0) -> Series:
        table = pd.DataFrame(lines[key]).sort_index() / size
        return Series(title, table, tuple(colours[name] for name in table), "Year", y_label, step)

    upper = ", upper limit" * any(map(is_upper_limit, plans.values()))
    curves = [
        replace(
            series(key, f"Undisturbed share {words}", f"Undisturbed (% of the range{upper})"),
            limits=(0, 102),
            reference_lines=(FEDERAL_LINE,),
        )
        for key, words in WITH_ROADS.items()
    ]
    curves.append(
        replace(series("habitat", "Standing habitat", "Habitat (% of that with no harvest)"), limits=(0, 102))
    )
    scale = Scale.of(max(volumes.max() for volumes in lines["volume"].values()))
    curves.append(series("volume", "Harvest", scale.label("Volume", "m³ a year"), scale.size))
    return [curve for curve in curves if not curve.table.empty]


def herd_series(result: Result) -> Series:
    """The yearly growth of the average herd at the plan's disturbance, with the scatter of single herds."""
    table = _condition(result).set_index("year")
    low, high = table["growth_low"].to_numpy(), table["growth_high"].to_numpy()
    reference_lines = [ReferenceLine(1, "Stable")]
    if (now := herd_today(result.condition_notes)) is not None:
        reference_lines.append(ReferenceLine(now["growth"], f"Today, {now['growth']:.2f}", palette.GREEN))
    return Series(
        "Herd growth: a national average, not a forecast",
        table[["growth"]].rename(columns={"growth": "Average herd"}),
        (palette.BLUE,),
        _YEAR_AFTER_CUTS,
        "Yearly growth (λ)",
        result.settings.period_years,
        limits=(low.min() - 0.03, max(high.max(), *(line.height for line in reference_lines)) + 0.03),
        reference_lines=tuple(reference_lines),
        band=Band(low, high, "95% of single herds"),
    )


def _condition(result: Result) -> pd.DataFrame:
    if result.condition is None:
        raise InputError(Fault("result", "it was saved without the range's condition", "Solve again"))
    return result.condition


def disturbance_maps(result: Result) -> list[tuple[str, palette.Shading]]:
    """A title and a shading for the first period, the one with least undisturbed, and the last."""
    share = _condition(result).set_index("year")["undisturbed"]
    if result.disturbance is None:
        return []
    worst, maps = share.idxmin(), []
    for year in sorted({share.index[0], worst, share.index[-1]}):
        rows = result.disturbance[np.isclose(result.disturbance["year"], year)].set_index("patch")
        disturbed = (rows["human"] + rows["fire"]).reindex(result.patches["patch"], fill_value=0).to_numpy()
        when = f"Year {year:g}{' after its cuts' * int(year == 0)}{', the lowest' * int(year == worst)}"
        title = f"{when}: {undisturbed(result, share[year])} undisturbed"
        maps.append((title, palette.disturbance_shading(disturbed)))
    return maps


@dataclass(frozen=True, eq=False)
class TradeOff:
    """The plans at one target. Each point is a complex number, with revenue as its real part and habitat as its
    imaginary part.
    """

    target: float
    #: By problem.
    plans: dict[int | str, complex]
    frontier: np.ndarray
    x_label: str
    y_label: str = HABITAT


def trade_offs(subject: Comparison | Frontier) -> list[TradeOff]:
    """The trade-off between habitat and revenue at each target that has a plan."""
    curve = subject.table if isinstance(subject, Frontier) else subject.frontier
    if curve is None:
        curve = pd.DataFrame(columns=["target", "revenue", "habitat"], dtype=float)
    scale = Scale.of(max((abs(result.revenue) for result in subject.results), default=0))
    return [
        TradeOff(
            target,
            {
                r.problem: complex(r.revenue / scale.size, r.habitat)
                for r in subject.results
                if r.target == target and r.problem != "frontier"
            },
            curve.loc[np.isclose(curve["target"], target), ["revenue", "habitat"]].to_numpy() @ (1 / scale.size, 1j),
            scale.label("Harvest revenue"),
        )
        for target in sorted({result.target for result in subject.results})
    ]


def who_picks(problem: int | str) -> tuple[str, str]:
    """The colour and legend label that show whether the companies or the regulator pick a problem's patches."""
    if problem in GAMES:
        return palette.ORANGE, "The companies pick patches"
    return palette.BLUE, "The regulator picks patches"


def label_places(points: np.ndarray, gap: float) -> np.ndarray:
    """Place a label near each point, at a multiple of the distance ``gap``, clear of all points and other labels."""
    around = np.exp(1j * np.pi * np.array([1, 3, -1, -3, 2, 0, 4, -2]) / 4)
    offsets = gap * np.outer(np.arange(1, len(points) + 2), around).ravel()
    taken = points
    for point in points:
        clear = np.abs((point + offsets)[:, None] - taken).min(axis=1) > 0.99 * gap
        taken = np.r_[taken, point + offsets[clear.argmax()]]
    return taken[len(points) :]


def importance_at(comparison: Comparison, result: Result) -> pd.DataFrame | None:
    """How often the comparison's plans protect each patch at the result's target, or None if that was not counted."""
    if (table := comparison.importance) is None:
        return None
    rows = table[np.isclose(table["target"], result.target)]
    return rows.set_index("patch").loc[result.patches["patch"]] if len(rows) else None
