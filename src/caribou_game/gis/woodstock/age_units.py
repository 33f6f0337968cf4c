"""Decide whether the ages in a section of a Woodstock model count periods or years.

Woodstock counts periods everywhere, but many ws3 models count years in some sections, and no file says which. Ages
are read as periods unless no forest could have them. They are then read as years with a warning, or refused if that
is doubtful too.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from statistics import median

from caribou_game.errors import InputError
from caribou_game.gis.woodstock.lines import Line, Notes
from caribou_game.gis.woodstock.yields import Component, Curve

#: Years in a period, unless the recipe says otherwise. The sections do not record it.
PERIOD_YEARS = 10.0
#: Ages that come to more years than this were probably in years already.
OLDEST_CURVE = 500
#: By this age in years, a forest has done most of its growing and may be cut.
OLD_FOREST = 300
#: A first age of harvest of this many years or more is doubtful, if it is also past the end of the curves.
_LATE_HARVEST = 200
#: Few models start every harvest this late, in years.
_RARE_HARVEST = 150
#: A first age of harvest below this number is too young to be in years.
_EARLY_HARVEST = 15
#: Curves that all end by this age probably count periods, not years.
FEW_YEARS = 40


def mature_age(curves: Sequence[Curve]) -> float:
    """The median age at which curves first reach nine tenths of their peak. A long flat tail does not change it."""
    peaks = [(curve, max(curve.values())) for curve in curves if curve]
    ages = [min(age for age, value in curve.items() if value >= 0.9 * peak) for curve, peak in peaks if peak > 0]
    return median(ages) if ages else 0.0


def _remedy(section: str) -> str:
    return f'In a recipe, set woodstock.age_units.{section} to "years" or "periods"'


def yields_count_years(components: Sequence[Component], given: str | None, years: float, notes: Notes) -> bool:
    """Whether the ages of some volume curves count years. ``given`` is the recipe's unit, and ``years`` a period."""
    curves = [component.curve for component in components if component.curve]
    if given is not None or years <= 1 or not curves:
        return given == "years"
    line = min((component.line for component in components), key=lambda line: line.number)
    mature, last = years * mature_age(curves), years * max(map(max, curves))
    finding = f"in periods of {years:g} years, the curves grow until about age {mature:,g} and run to age {last:,g}"
    if mature > OLDEST_CURVE:
        notes.add(line, f"{finding}, so their ages are taken to be years already. {_remedy('yields')}")
        return True
    in_table = any(component.in_table for component in components)
    if mature > OLD_FOREST and last > OLDEST_CURVE and in_table:
        raise InputError(line.fault(f"{finding}, so their ages may be years already", _remedy("yields")))
    if mature > OLD_FOREST or last > OLDEST_CURVE:
        notes.add(line, f"{finding}. They are read so, but their ages may be years already. {_remedy('yields')}")
    return False


def limits_count_years(
    section: str, first_ages: Mapping[Line, float], given: str | None, years: float, curve_end: float, notes: Notes
) -> bool:
    """Whether the age limits of ``section``, which is operability or transitions, count years.

    ``first_ages`` gives each line's lower limit as it is written, and ``curve_end`` the curves' last age in years.
    """
    if given == "years" or years <= 1:
        return given == "years"
    limits = {line: age for line, age in first_ages.items() if age > 1}
    young = {line: age for line, age in limits.items() if age * years < OLD_FOREST}
    # Modellers close a stratum with a limit that no stand reaches in either unit, or with 99 among limits in periods.
    old = {
        line: age
        for line, age in limits.items()
        if line not in young and age < OLDEST_CURVE and not (age == 99 and young)
    }
    doubtful = {line: age for line, age in young.items() if age * years >= _LATE_HARVEST and age * years > curve_end}
    if not old and not (doubtful and doubtful == young):
        if given is None and young and min(young.values()) >= _EARLY_HARVEST:
            line = min(young, key=young.__getitem__)
            if young[line] * years >= _RARE_HARVEST:
                text = f"the lowest limit, {young[line]:g}, is read as {young[line] * years:g} years"
                notes.add(line, f"{text}, but it may be in years already. {_remedy(section)}")
        return False
    line, age = next(iter((old or doubtful).items()))
    finding = (
        f"in periods of {years:g} years, a limit of {age:g} is {age * years:,g} years, "
        f"and the curves end at {curve_end:,g}"
    )
    if given == "periods":
        notes.add(line, f"{finding}. It is read so, as woodstock.age_units.{section} says")
        return False
    if not old:
        raise InputError(line.fault(f"{finding}, so it may be in years already", _remedy(section)))
    if early := [other for other, limit in young.items() if limit < _EARLY_HARVEST]:
        problem = f"{finding}, yet the limit of {young[early[0]]:g} on line {early[0].number} seems to count periods"
        raise InputError(line.fault(problem, f"Write both in one unit. {_remedy(section)}"))
    notes.add(line, f"{finding}, so the ages of {section} are read as years. {_remedy(section)}")
    return True


def check_annual_model(first_ages: Mapping[Line, float], curves: Sequence[Curve], notes: Notes) -> None:
    """Check that operability fits the curves in a model whose periods are said to last one year."""
    limits = {line: age for line, age in first_ages.items() if 1 < age < OLDEST_CURVE}
    if not limits or not any(curves):
        return
    line = min(limits, key=limits.__getitem__)
    mature, last = mature_age(curves), max(max(curve) for curve in curves if curve)
    remedy = "Give the years in one of the model's periods as woodstock.age_years"
    if mature > 2 and last <= FEW_YEARS <= limits[line]:
        problem = f"the harvest starts at age {limits[line]:g}, but in periods of one year the curves end at {last:g}"
        raise InputError(line.fault(problem, f'{remedy}, or confirm them with woodstock.age_units.yields = "years"'))
    if mature > FEW_YEARS and max(limits.values()) < _EARLY_HARVEST:
        finding = f"the harvest starts at {limits[line]:g} years, though the curves grow until about {mature:g}"
        notes.add(line, f"{finding}, so this limit may count longer periods. {remedy}")
