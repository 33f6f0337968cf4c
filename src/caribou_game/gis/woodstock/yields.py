"""The YIELDS section: age-based curves, and the formulas that add or scale them."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from caribou_game.errors import Fault, InputError, counted, listing
from caribou_game.gis.codes import as_number
from caribou_game.gis.summary import Log
from caribou_game.gis.woodstock.sections import Line, Notes
from caribou_game.gis.woodstock.themes import Mask, Theme, read_mask, wrong_length

#: Years in a period, unless the recipe says otherwise. The sections do not record it.
PERIOD_YEARS = 10.0
#: Ages that come to more years than this were probably in years already.
OLDEST_CURVE = 500
#: A value for each age in periods. The curve starts at the origin, is linear between points and flat after the last.
Curve = dict[float, float]
_FORMULA = re.compile(r"(\S+)\s+_(SUM|SUBTRACT|MULTIPLY|DIVIDE)\s*\(([^()]*)\)", re.IGNORECASE)
_TOTAL = re.compile(r"y?(tot(al)?_?vol(ume)?|vol(ume)?(_?tot(al)?)?)")
_SUPPORTED = "Only *Y curves are read, with their sums, differences and multiples"
_IN_FULL = "Write the curves out in full, as numbers"


@dataclass
class Component:
    """A yield component: a ``curve``, or a ``function`` of other components and numbers. With neither, it is
    unsupported.
    """

    line: Line = field(compare=False)
    curve: Curve | None = None
    function: str = ""
    terms: tuple[str, ...] = ()

    @property
    def readable(self) -> bool:
        return self.curve is not None or bool(self.function)


@dataclass(eq=False)
class Block:
    """The components under one mask, by their names in lower case."""

    line: Line
    #: The mask as it is written.
    words: list[str]
    mask: Mask
    overrides: bool
    components: dict[str, Component] = field(default_factory=dict)

    @property
    def curves(self) -> list[str]:
        return [name for name, component in self.components.items() if component.curve is not None]


def read_blocks(lines: Sequence[Line], themes: Sequence[Theme] | None, source: str, notes: Notes) -> list[Block]:
    """Parse a YIELDS section into blocks, in order of precedence.

    If two blocks define a component, the earlier wins unless the later is marked ``_OVERRIDE``. If ``themes`` is None,
    every word of a mask is treated as a code.
    """
    bodies: list[tuple[Block, list[Line]]] = []
    faults = []
    for line in _joined(lines):
        if line.keyword in ("*Y", "*YC", "*YT", "*YP", "*YE"):
            bodies.append((_block(line, themes, notes), []))
        elif line.keyword.startswith("*"):
            faults.append(line.fault(f"{line.words[0]} is not supported", _IN_FULL))
        elif bodies:
            bodies[-1][1].append(line)
        else:
            notes.add(line, "this stands before the first mask, and is skipped")
    for block, body in bodies:
        faults += _fill(block, body)
    if faults:
        raise InputError(faults)
    blocks = [block for block, _ in reversed(bodies) if block.overrides]
    blocks += [block for block, _ in bodies if not block.overrides]
    if not any(block.curves for block in blocks):
        raise InputError(Fault(source, "it has no age-based curves (*Y)", f"{_SUPPORTED}; add some"))
    first: dict[tuple[Mask, str], tuple[Block, Component]] = {}
    for block in blocks:
        for name, component in block.components.items():
            winner, used = first.setdefault((block.mask, name), (block, component))
            if used != component and not winner.overrides:
                notes.add(component.line, "the same mask defines this component earlier, and that one is used")
    return blocks


def volume_name(
    given: str | None, blocks: Sequence[Block], matching_blocks: Collection[list[Block]], source: str
) -> str | None:
    """Choose the yield component to harvest. None means that each stratum has only one curve, which is used.

    ``matching_blocks`` lists, for each stratum, the blocks whose masks match it.
    """
    known = dict.fromkeys(name for block in blocks for name in block.components)
    if given is not None:
        if given.casefold() not in known:
            raise InputError(Fault(source, f"no curve has a component '{given}'", f"Use one of: {listing(known, 12)}"))
        return given.casefold()
    readable = [
        {name for block in own for name, part in block.components.items() if part.readable} for own in matching_blocks
    ]
    everywhere = set().union(*readable)
    names = [name for name in known if name in everywhere]
    totals = [name for name in names if _TOTAL.fullmatch(name)]
    if all(map(only_curve, matching_blocks)) and not (len(totals) == 1 and all(totals[0] in own for own in readable)):
        return None
    if len(totals) != 1:
        problem = f"its curves have several components ({listing(names, 12)})"
        raise InputError(Fault(source, problem, "Name the one to harvest as yields.volume or woodstock.volume"))
    return totals[0]


def only_curve(blocks: Sequence[Block]) -> str | None:
    """The name of the one curve in some blocks, or None if there are more or fewer."""
    names = {name for block in blocks for name in block.curves}
    return names.pop() if len(names) == 1 else None


def report_unused_components(blocks: Sequence[Block], volume: str | None, source: str, notes: Notes, log: Log) -> None:
    """List what is not supported, and warn of terms of the volume that nothing defines."""
    defined = [(name, component) for block in blocks for name, component in block.components.items()]
    known = {name for name, _ in defined}
    if skipped := {name: part for name, part in defined if not part.readable}:
        log.assume(f"{source}: skipped {counted(len(skipped), 'component')} ({listing(skipped)}). {_SUPPORTED}.")
    for name in filter(_TOTAL.fullmatch, skipped if volume is None else ()):
        notes.add(skipped[name].line, f"{name} is not supported, so it is not the volume that is harvested")
    needed, seen = [volume], set()
    while needed:
        seen.add(wanted := needed.pop())
        for component in (component for name, component in defined if name == wanted):
            for term in component.terms:
                if term in known and term not in seen:
                    needed.append(term)
                elif term not in known and math.isnan(as_number(term)):
                    notes.add(component.line, f"no mask defines '{term}', so it counts as 0 in {wanted}")


def curve_of(name: str | None, blocks: Sequence[Block], within: tuple[str, ...] = ()) -> Curve:
    """Evaluate a component from the ``blocks`` that match one stratum. The curve is empty if they do not define it."""
    name = name or only_curve(blocks) or ""
    component = next((block.components[name] for block in blocks if name in block.components), None)
    if component is None:
        return {}
    if component.curve is not None:
        return component.curve
    plain = all(re.fullmatch(r"[+-]?[\w.]+", term) for term in component.terms)
    if component.function and plain and name not in within:
        numbers = [as_number(term) for term in component.terms]
        terms = [
            curve_of(term, blocks, (*within, name)) if math.isnan(number) else number
            for term, number in zip(component.terms, numbers, strict=True)
        ]
        if (curve := _combined(component.function, terms)) is not None:
            return curve
    problem = f"component '{name}' is not an age-based curve or a sum of them"
    raise InputError(component.line.fault(problem, f"{_SUPPORTED}; write it out as a *Y curve"))


def values_at(curve: Curve, ages: Sequence[float] | np.ndarray) -> np.ndarray:
    known, values = zip(*sorted(({0.0: 0.0} | curve).items()), strict=True)
    return np.asarray(np.interp(ages, known, values))


def _combined(function: str, terms: list[Curve | float]) -> Curve | None:
    """A formula's curve, or None if it would not be linear between the points of its terms."""
    curves = [term for term in terms if isinstance(term, dict)]
    if function in ("MULTIPLY", "DIVIDE") and len(curves) > 1:
        return None
    if function == "DIVIDE" and any(isinstance(term, dict) or term == 0 for term in terms[1:]):
        return None
    ages = sorted({age for curve in curves for age in curve}) if curves else [0.0]
    rows = [values_at(term, ages) if isinstance(term, dict) else np.full(len(ages), term) for term in terms]
    operation = {"SUM": np.add, "SUBTRACT": np.subtract, "MULTIPLY": np.multiply, "DIVIDE": np.divide}[function]
    return dict(zip(ages, operation.reduce(rows).tolist(), strict=True))


def _joined(lines: Sequence[Line]) -> Iterator[Line]:
    """The lines, with a formula that runs over several as one."""
    rest = iter(lines)
    for line in rest:
        while line.text.count("(") > line.text.count(")"):
            if (more := next(rest, None)) is None or more.keyword.startswith("*"):
                raise InputError(line.fault("a bracket is never closed", "Close it"))
            line = Line(line.source, line.number, f"{line.text} {more.text}")
        yield line


def _block(line: Line, themes: Sequence[Theme] | None, notes: Notes) -> Block:
    words = [word for word in line.words[1:] if word.upper() != "_OVERRIDE"]
    if odd := [word for word in words if word.startswith(("_", "#", "@", "["))]:
        raise InputError(line.fault(f"{odd[0]} is not supported in a mask", "Give one code, aggregate or ? a theme"))
    if themes is None:
        mask: Mask = tuple(None if word == "?" else frozenset([word.casefold()]) for word in words)
    elif len(words) != len(themes):
        raise InputError(wrong_length(line, len(words), themes))
    else:
        mask = read_mask(line, words, themes, notes)
    return Block(line, words, mask, overrides=len(words) < len(line.words) - 1)


def _fill(block: Block, lines: list[Line]) -> Iterator[Fault]:
    """Add the components in a block's lines."""
    columns: list[Curve] = []  # the curves of the _AGE table being read
    running: Curve = {}  # the curve that a line of bare numbers continues

    def define(name: str, component: Component) -> Iterator[Fault]:
        if block.components.setdefault(name.casefold(), component) is not component and component.curve is not None:
            yield component.line.fault(f"{name} is defined twice under this mask", "Keep one of the two")

    for line in lines:
        first, *rest = line.words
        lead, *values = map(as_number, line.words)
        if (found := _FORMULA.fullmatch(line.text)) and (terms := found[3].casefold().replace(",", " ").split()):
            yield from define(found[1], Component(line, None, found[2].upper(), tuple(terms)))
        elif block.line.keyword != "*Y" or (rest and rest[0].startswith("_")):
            for name in rest if first.startswith("_") else [first] * math.isnan(lead):
                yield from define(name, Component(line))
        elif line.keyword == "_AGE":
            columns = [{} for _ in rest]
            for name, column in zip(rest, columns, strict=True):
                yield from define(name, Component(line, column))
        elif odd := [word for word, value in zip(rest, values, strict=True) if math.isnan(value)]:
            yield line.fault(f"'{odd[0]}' is not a number, nor a constant of the model that stands for one", _IN_FULL)
        elif math.isnan(lead):
            columns = []
            if len(values) < 2:
                yield line.fault(f"{first} needs a first period and volumes", _IN_FULL)
                continue
            running = {values[0] - 1: 0.0} if values[0] > 1 else {}
            running |= {values[0] + at: value for at, value in enumerate(values[1:])}
            yield from define(first, Component(line, running))
        elif columns and len(values) == len(columns):
            if any(column.setdefault(lead, value) != value for column, value in zip(columns, values, strict=True)):
                yield line.fault(f"age {lead:g} has a second row", "Keep one of the two")
        elif running and not columns:
            last = max(running)
            running |= {last + at: value for at, value in enumerate([lead, *values], 1)}
        else:
            yield line.fault("these numbers fit no component or _AGE heading above them", _IN_FULL)
