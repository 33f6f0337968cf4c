"""The YIELDS section: age-based curves, and the formulas that add or scale them."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from caribou_game.errors import Fault, InputError, counted, listing
from caribou_game.gis.codes import as_number
from caribou_game.gis.summary import Log
from caribou_game.gis.woodstock.lines import Line, Notes
from caribou_game.gis.woodstock.themes import Mask, Theme, read_mask, wrong_length

#: A value for each age in periods. The curve starts at the origin, is linear between points and flat after the last.
Curve = dict[float, float]
_FORMULA = re.compile(r"(\S+)\s+_(SUM|SUBTRACT|MULTIPLY|DIVIDE)\s*\(([^()]*)\)", re.IGNORECASE)
_TOTAL = re.compile(r"y?(tot(al)?_?vol(ume)?|vol(ume)?(_?tot(al)?)?)")
_SUPPORTED = "Only *Y curves are read, with their sums, differences and multiples"
_STRAY_NUMBERS = "these numbers fit no component or _AGE heading above them"
_IN_FULL = "Write the curves out in full, as numbers"


class UnsupportedComponentError(InputError):
    """A component is valid in Woodstock, but cannot be turned into a curve by age."""


@dataclass
class Component:
    """A yield component: a ``curve``, or a ``function`` of other components and numbers. With neither, it is
    unsupported.
    """

    line: Line = field(compare=False)
    curve: Curve | None = None
    function: str = ""
    terms: tuple[str, ...] = ()
    #: Whether the curve is a column of an ``_AGE`` table, as opposed to a row.
    in_table: bool = field(default=False, compare=False)
    #: What is wrong with it or with its mask. These are errors only if the harvest uses the component.
    faults: list[Fault] = field(default_factory=list, compare=False)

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
    #: Its place in the section, from 0.
    position: int
    components: dict[str, Component] = field(default_factory=dict)

    @property
    def curves(self) -> list[str]:
        return [name for name, component in self.components.items() if component.curve is not None]


def read_blocks(
    lines: Iterable[Line], themes: Sequence[Theme] | None, source: str, notes: Notes, codes: Collection[str] = ()
) -> list[Block]:
    """Parse a YIELDS section into blocks, in order of precedence.

    If two blocks define a component, the earlier wins unless the later is marked ``_OVERRIDE``. If ``themes`` is None,
    every word of a mask is treated as a code, and a negated one stands for the others among ``codes``.
    """
    bodies: list[tuple[Line, list[Line]]] = []
    for line in _joined(list(lines)):
        if line.keyword.startswith("*") and line.keyword != "*P":
            bodies.append((line, []))
        elif bodies:
            bodies[-1][1].append(line)
        else:
            notes.skip_line(line, "before the first mask")
    written = []
    for position, (heading, body) in enumerate(bodies):
        block, faults = _block(heading, position, themes, codes, notes)
        _fill(block, body, notes)
        for component in block.components.values():
            component.faults += faults
        if block.components:
            written.append(block)
        if not heading.keyword.startswith("*Y"):
            text = f"{heading.words[0]} is not supported, and is skipped with the lines under it"
            notes.disclose(heading, heading.keyword, text)
        elif not block.components and (odd := listing(word for word in heading.keywords[1:] if word != "_OVERRIDE")):
            notes.disclose(heading, odd, f"{odd} is not supported in a mask, so this block defines nothing")
    width = max((len(block.mask) for block in written if block.curves), default=0)
    for block in written:
        if not block.curves:
            block.mask += (None,) * (width - len(block.mask))
    blocks = [block for block in reversed(written) if block.overrides]
    blocks += [block for block in written if not block.overrides]
    if not any(block.curves for block in blocks):
        raise InputError(Fault(source, "it has no age-based curves (*Y)", f"{_SUPPORTED}; add some"))
    first: dict[tuple[Mask, str], tuple[Block, Component]] = {}
    for block in blocks:
        for name, component in block.components.items():
            winner, used = first.setdefault((block.mask, name), (block, component))
            if used != component and not winner.overrides and name not in used.terms:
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
        notes.disclose(skipped[name].line, name, f"{name} is not supported, so it is not the volume that is harvested")
    notes.skip(fault for _, component in defined for fault in component.faults)
    needed = _with_terms({volume or ""}, blocks)
    for name, component in defined:
        for term in component.terms if name in needed else ():
            if term not in known and math.isnan(as_number(term)):
                text = f"no mask defines '{term}', so it counts as 0 in {name}"
                if term.startswith("_"):
                    notes.disclose(component.line, term, text)
                else:
                    notes.add(component.line, text)


def _with_terms(names: set[str], blocks: Sequence[Block]) -> set[str]:
    """Some components' names, with all the terms on which their formulas depend."""
    terms = {
        term for block in blocks for name in names & block.components.keys() for term in block.components[name].terms
    }
    return names if terms <= names else _with_terms(names | terms, blocks)


def volume_curves(given: str | None, blocks: Sequence[Block]) -> list[Component]:
    """The curves of which the volume is made. If neither ``given`` nor a name tells which that is, all the curves."""
    totals = {name for block in blocks for name in block.components if _TOTAL.fullmatch(name)}
    names = _with_terms({given.casefold()} if given else totals, blocks)
    curves = [(name, part) for block in blocks for name, part in block.components.items() if part.curve]
    return [part for name, part in curves if name in names] or [part for _, part in curves]


@dataclass
class Trace:
    """What the evaluation of a component met on its way."""

    #: The ``_AGE`` tables that it read.
    tables: list[Component] = field(default_factory=list)
    #: Each override that a formula above it did not take, with the name of the term.
    ignored_overrides: list[tuple[Block, str]] = field(default_factory=list)

    def note_overrides(self, notes: Notes, affected: Mapping[object, float]) -> None:
        for block, name in self.ignored_overrides:
            text = (
                f"this override of {name} does not reach the formulas above it, which keep the earlier {name}, "
                "as in FMT. If it should reach them, repeat them below it under _OVERRIDE"
            )
            notes.add(block.line, text, affected)


def curve_of(name: str | None, blocks: Sequence[Block], trace: Trace | None = None) -> Curve:
    """Evaluate a component from the ``blocks`` that match one stratum. The curve is empty if they do not define it."""
    return _evaluate(name or only_curve(blocks) or "", blocks, (), trace or Trace())


def _evaluate(name: str, blocks: Sequence[Block], within: tuple[tuple[Block, str], ...], trace: Trace) -> Curve:
    """``within`` lists the formulas that are being evaluated, by block and name. The last has ``name`` as a term."""
    defining = [block for block in blocks if name in block.components]
    if not defining:
        return {}
    # A formula that names itself means the next definition.
    candidates = [block for block in defining if (block, name) not in within]
    if not candidates:
        raise _unsupported(name, defining[0].components[name])
    block = candidates[0]
    if within:
        below = within[-1][0].position
        reaching = [b for b in candidates if not (b.overrides and b.line.keyword == "*YC" and b.position > below)]
        if reaching and reaching[0] is not block:
            trace.ignored_overrides.append((block, name))
            block = reaching[0]
    component = block.components[name]
    if component.faults:
        raise InputError(dict.fromkeys(component.faults))
    if component.curve is not None:
        if component.in_table:
            trace.tables.append(component)
        return component.curve
    if component.function and all(re.fullmatch(r"[+-]?[\w.]+", term) for term in component.terms):
        numbers = [as_number(term) for term in component.terms]
        terms = [
            _evaluate(term, blocks, (*within, (block, name)), trace) if math.isnan(number) else number
            for term, number in zip(component.terms, numbers, strict=True)
        ]
        if (curve := _combined(component.function, terms)) is not None:
            return curve
    raise _unsupported(name, component)


def _unsupported(name: str, component: Component) -> UnsupportedComponentError:
    problem = f"component '{name}' is not an age-based curve or a sum of them"
    return UnsupportedComponentError(component.line.fault(problem, f"{_SUPPORTED}; write it out as a *Y curve"))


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
    """The lines, with a formula that runs over several as one. A line whose bracket is never closed stays alone."""
    at = 0
    while at < len(lines):
        line, text, end = lines[at], lines[at].text, at + 1
        while _is_open(text) and end < len(lines) and not lines[end].keyword.startswith("*"):
            text += f" {lines[end].text}"
            end += 1
        yield line if _is_open(text) else Line(line.source, line.number, text)
        at = at + 1 if _is_open(text) else end


def _is_open(text: str) -> bool:
    return text.count("(") > text.count(")")


def _block(
    line: Line, position: int, themes: Sequence[Theme] | None, codes: Collection[str], notes: Notes
) -> tuple[Block, list[Fault]]:
    """Read a block's heading. What cannot be read of its mask matches every stratum, and is returned as a fault."""
    given = [word for word in line.words[1:] if word.upper() != "_OVERRIDE"]
    odd = [word for word in given if word.startswith(("_", "#", "@", "["))]
    faults = [line.fault(f"{word} is not supported in a mask", "Give one code, aggregate or ? a theme") for word in odd]
    words = ["?" if word in odd else word for word in given if not word.startswith("_")]
    if themes is None:
        mask: Mask = tuple(_codes_without_themes(line, word.casefold(), codes, notes) for word in words)
    elif len(words) == len(themes):
        mask = read_mask(line, words, themes, notes)
    else:
        faults = faults or [wrong_length(line, len(words), themes)]
        words, mask = ["?"] * len(themes), (None,) * len(themes)
    return Block(line, words, mask, len(given) < len(line.words) - 1, position), faults


def _codes_without_themes(line: Line, word: str, codes: Collection[str], notes: Notes) -> frozenset[str] | None:
    if not word.startswith("!"):
        return None if word == "?" else frozenset([word])
    if word[1:] not in codes:
        notes.add(line, f"'{word}' excludes no stand. If it negates an aggregate, put the .lan file beside this one")
    return frozenset(codes) - {word[1:]}


def _fill(block: Block, lines: list[Line], notes: Notes) -> None:
    """Add the components in a block's lines. A faulty line is recorded with the components that it belongs to.

    The percentages after ``*P`` scale the numbers below it: the first those of a table's first column or of the block's
    first row, and so on.
    """
    proportions: Line | None = None
    latest: list[Component] = []  # the columns of a table, or the row, that a line of numbers continues

    def define(name: str, component: Component) -> Component:
        first = block.components.setdefault(name.casefold(), component)
        if first is not component and component.curve is not None:
            first.faults.append(component.line.fault(f"{name} is defined twice under this mask", "Keep one of the two"))
        return component

    def scale(component: Component, place: int) -> float:
        if proportions is None:
            return 1.0
        percentages = proportions.words[1:]
        if place >= len(percentages):
            notes.disclose(proportions, "*P", "*P has fewer percentages than there are curves, so the rest stay whole")
            return 1.0
        faults = _not_numbers(proportions, [percentages[place]])
        component.faults += faults
        return 1.0 if faults else as_number(percentages[place]) / 100

    for line in lines:
        first, *rest = line.words
        named = math.isnan(as_number(first))
        if block.line.keyword == "*Y" and first.startswith("_") and line.keyword != "_AGE":
            notes.disclose(line, first, f"{first} is not supported, and is skipped with the numbers under it")
        if line.keyword == "*P":
            proportions = line
            if block.line.keyword == "*YC" or line is lines[-1]:
                notes.disclose(line, "*P", "*P has no effect here, as it scales only the curves below it under *Y")
        elif _is_open(line.text):
            unclosed = line.fault("a bracket is never closed", "Close it")
            define(first, Component(line, function="SUM", faults=[unclosed]))
        elif (found := _FORMULA.fullmatch(line.text)) and (terms := found[3].casefold().replace(",", " ").split()):
            define(found[1], Component(line, None, found[2].upper(), tuple(terms)))
        elif block.line.keyword != "*Y" or (rest and rest[0].startswith("_")):
            for name in rest if first.startswith("_") else [first] * named:
                define(name, Component(line))
        elif line.keyword == "_AGE":
            latest = [define(name, Component(line, {}, in_table=True)) for name in rest]
        elif first.startswith("_"):  # a table by something other than age
            latest = [define(name, Component(line)) for name in rest]
        elif named and not (first.startswith("#") and latest):
            latest = [row := define(first, _row(line))]
            factor = scale(row, len(block.components) - 1)
            row.curve = {age: factor * value for age, value in (row.curve or {}).items()}
        elif latest:
            places = range(len(latest)) if latest[0].in_table else [len(block.components) - 1] * len(latest)
            _continue(latest, line, [scale(part, place) for part, place in zip(latest, places, strict=True)])
        else:
            raise InputError(line.fault(_STRAY_NUMBERS, _IN_FULL))


def _not_numbers(line: Line, words: Sequence[str]) -> list[Fault]:
    """A fault for the first of some words that is not a number, if there is one."""
    odd = [word for word in words if math.isnan(as_number(word))][:1]
    return [
        line.fault(f"'{word}' is not a number, nor a constant of the model that stands for one", _IN_FULL)
        for word in odd
    ]


def _row(line: Line) -> Component:
    """Read a curve that is written as its name, its first period and its values."""
    name, *words = line.words
    if faults := _not_numbers(line, words):
        return Component(line, {}, faults=faults)
    if len(words) < 2:
        return Component(line, {}, faults=[line.fault(f"{name} needs a first period and volumes", _IN_FULL)])
    start, *values = map(as_number, words)
    curve = {start - 1: 0.0} if start > 1 else {}
    return Component(line, curve | {start + at: value for at, value in enumerate(values)})


def _continue(components: list[Component], line: Line, factors: Sequence[float]) -> None:
    """Add a line of numbers to the columns of a table, or to the end of a row, each scaled by its factor."""
    for column, (component, factor) in enumerate(zip(components, factors, strict=True), 1):
        if (curve := component.curve) is None or component.faults:
            continue
        if component.in_table and len(line.words) != len(components) + 1:
            component.faults.append(line.fault(_STRAY_NUMBERS, _IN_FULL))
            continue
        words = [line.words[0], line.words[column]] if component.in_table else line.words
        values = [as_number(word) for word in words]
        if faults := _not_numbers(line, words):
            component.faults += faults
        elif not component.in_table:
            last = max(curve)
            curve |= {last + at: factor * value for at, value in enumerate(values, 1)}
        elif curve.setdefault(values[0], factor * values[1]) != factor * values[1]:
            component.faults.append(line.fault(f"age {values[0]:g} has a second row", "Keep one of the two"))
