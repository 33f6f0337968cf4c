"""The age-based curves of a Woodstock YIELDS section."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from caribou_game.errors import Fault, InputError, counted, listing
from caribou_game.gis.codes import as_number
from caribou_game.gis.recipe.spec import Yields
from caribou_game.gis.summary import Log
from caribou_game.tables.decoding import decode, read_bytes

#: A point of a curve: its line in the file, its age in periods and its volume.
_Point = tuple[int, float, float]
_SUM = re.compile(r"(\S+)\s+_SUM\s*\(([^()]*)\)", re.IGNORECASE)
_AGE_BASED = "Only *Y curves and *YC lines with _SUM are read"


@dataclass
class _Block:
    """The yield components under one mask. Names are in lower case."""

    kind: str
    mask: list[str]
    curves: dict[str, list[_Point]] = field(default_factory=dict)
    sums: dict[str, list[str]] = field(default_factory=dict)
    #: Components defined in ways that are not supported.
    others: list[str] = field(default_factory=list)


def read_woodstock(spec: Yields, wanted: Sequence[str], log: Log) -> pd.DataFrame:
    """Points of curve, age in periods and volume. A curve's id is its mask's values of the chosen themes.

    Masks with ``?`` in those themes serve the ids in ``wanted`` that they match. As in Woodstock, the first
    mask that defines a component wins.
    """
    source = spec.path.name
    blocks = _parse(spec)
    masks = [block.mask for block in blocks if block.curves]
    if not masks:
        raise InputError(Fault(source, "it has no age-based curves (*Y)", f"{_AGE_BASED}; add some"))
    themes = [theme - 1 for theme in spec.themes] or _telling_themes(masks)
    if not themes or max(themes) >= min(len(block.mask) for block in blocks):
        problem = "its masks do not all have the themes that would name the curves"
        raise InputError(Fault(source, problem, "Give their positions as yields.themes in a recipe"))
    named = [" ".join(mask[theme] for theme in themes) for mask in masks]
    ids = {name.casefold(): name for name in [*wanted, *named] if "?" not in name}
    serving = {name: [b for b in blocks if _fits(name, b.mask, themes)] for name in ids.values()}
    serving = {name: own for name, own in serving.items() if any(block.curves for block in own)}

    volume = spec.volume.casefold() if spec.volume else _default_volume(serving, source)
    rows = [
        (line, name, age, value)
        for name, own in serving.items()
        for line, age, value in _component(volume or _names(own)[0], own, source, ())
    ]
    if not rows:
        known = listing(dict.fromkeys(name for b in blocks for name in [*b.sums, *b.curves]), 12)
        raise InputError(Fault(source, f"no curve has a component '{volume}'", f"Use one of: {known}"))
    log.assume(
        f"{source}: curve ids are theme {' + '.join(str(theme + 1) for theme in themes)} of each mask "
        f"(yields.themes), and volume is {volume or 'the only component of each'} (yields.volume)."
    )
    if skipped := list(dict.fromkeys(name for block in blocks for name in block.others)):
        log.assume(f"{source}: skipped {counted(len(skipped), 'component')} ({listing(skipped)}). {_AGE_BASED}.")
    points = pd.DataFrame(rows, columns=["line", "curve", "age", "volume"])
    return points.set_index("line")


def _lines(spec: Yields) -> Iterator[tuple[int, str]]:
    """Numbered lines without comments."""
    text = decode(read_bytes(spec.path), spec.path.name)
    text = re.sub(r";.*|\{[^}]*\}", lambda comment: " " + "\n" * comment[0].count("\n"), text)
    return ((number, line.strip()) for number, line in enumerate(text.split("\n"), 1) if line.strip())


def _parse(spec: Yields) -> list[_Block]:
    blocks: list[_Block] = []
    faults: list[Fault] = []
    columns: list[list[_Point]] = []  # the curves of the _AGE table being read
    running: list[_Point] = []  # the curve that a line of bare numbers continues
    for number, line in _lines(spec):
        first, *rest = line.split()
        keyword, values = first.upper(), [as_number(word) for word in rest]
        problem = None
        if keyword in ("*Y", "*YC", "*YT", "*YP", "*YE"):
            blocks.append(_Block(keyword, rest))
            columns, running = [], []
        elif keyword.startswith("*") or keyword in ("FOREACH", "ENDFOR"):
            problem = f"{first} is not supported"
        elif not blocks:
            continue  # the section's title
        elif found := _SUM.fullmatch(line):
            blocks[-1].sums.setdefault(found[1].casefold(), found[2].casefold().replace(",", " ").split())
        elif blocks[-1].kind != "*Y" or (rest and rest[0].startswith("_")):
            names = rest if keyword.startswith("_") else [first] * math.isnan(as_number(first))
            blocks[-1].others += [name.casefold() for name in names]
        elif keyword == "_AGE":
            columns = [[] for _ in rest]
            blocks[-1].curves = dict(zip(map(str.casefold, rest), columns, strict=True)) | blocks[-1].curves
        elif odd := [word for word, value in zip(rest, values, strict=True) if math.isnan(value)]:
            problem = f"'{odd[0]}' is not a number, and constants and formulas are not supported"
        elif math.isnan(lead := as_number(first)):
            columns = []
            if len(values) < 2:
                problem = f"{first} needs a first period and volumes"
            else:
                running = [(number, values[0] - 1, 0.0)] if values[0] > 1 else []
                running += [(number, values[0] + at, value) for at, value in enumerate(values[1:])]
                blocks[-1].curves.setdefault(first.casefold(), running)
        elif columns and len(values) == len(columns):
            for column, value in zip(columns, values, strict=True):
                column.append((number, lead, value))
        elif running and not columns:
            running += [(number, running[-1][1] + at, value) for at, value in enumerate([lead, *values], 1)]
        else:
            problem = "these numbers fit no component or _AGE heading above them"
        if problem:
            faults.append(Fault(spec.path.name, problem, "Write the curves out in full, as numbers", number))
    if faults:
        raise InputError(faults)
    return blocks


def _telling_themes(masks: list[list[str]]) -> list[int]:
    """The themes in which masks name a value, without those that are constant or repeat another."""
    themes: dict[tuple[str, ...], int] = {}
    for theme, values in enumerate(zip(*masks, strict=False)):
        if set(values) != {"?"}:
            themes.setdefault(values, theme)
    return [theme for values, theme in themes.items() if len(set(values)) > 1] or list(themes.values())


def _fits(name: str, mask: list[str], themes: list[int]) -> bool:
    words = name.casefold().split()
    return len(words) == len(themes) and all(
        mask[theme].casefold() in ("?", word) for theme, word in zip(themes, words, strict=True)
    )


def _names(blocks: list[_Block]) -> list[str]:
    return list(dict.fromkeys(name for block in blocks for name in block.curves))


def _default_volume(serving: dict[str, list[_Block]], source: str) -> str | None:
    """None if each curve has one component, or else the only name that reads as a total volume."""
    if all(len(_names(own)) == 1 for own in serving.values()):
        return None
    names = dict.fromkeys(name for own in serving.values() for b in own for name in [*b.sums, *b.curves])
    totals = [name for name in names if re.fullmatch(r"y?(tot(al)?_?vol(ume)?|vol(ume)?(_?tot(al)?)?)", name)]
    if len(totals) != 1:
        problem = f"its curves have several components ({listing(names, 12)})"
        raise InputError(Fault(source, problem, "Name the one to harvest as yields.volume in a recipe"))
    return totals[0]


def _component(name: str, blocks: list[_Block], source: str, within: tuple[str, ...]) -> list[_Point]:
    """A component's points for one curve, or none if it has no such component. ``within`` are sums of it."""
    for block in blocks:
        if name in block.curves:
            return block.curves[name]
        if name in block.others or name in within:
            problem = f"component '{name}' is not an age-based curve or a sum of them"
            raise InputError(Fault(source, problem, f"{_AGE_BASED}; write it out as a *Y curve"))
        if name in block.sums:
            return _added([_component(term, blocks, source, (*within, name)) for term in block.sums[name]])
    return []


def _added(terms: list[list[_Point]]) -> list[_Point]:
    """The sum of curves that run from the origin, are linear between their points and flat after them."""
    lines = {age: line for term in terms for line, age, _ in term}
    curves = [np.array(sorted(({0.0: 0.0} | {age: v for _, age, v in term}).items())) for term in terms]
    ages = sorted(lines)
    total = np.sum([np.interp(ages, curve[:, 0], curve[:, 1]) for curve in curves], axis=0)
    return [(lines[age], age, float(total[at])) for at, age in enumerate(ages)]
