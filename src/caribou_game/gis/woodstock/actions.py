"""The ACTIONS section: which actions are the clearcut, and where each is operable."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from caribou_game.errors import Fault, InputError, listing, suggestion
from caribou_game.gis.woodstock.conditions import Condition, read_condition
from caribou_game.gis.woodstock.lines import Line, Notes
from caribou_game.gis.woodstock.themes import Mask, Theme, read_mask, wrong_length

#: What is said of a line about ``_DEATH``, the action that Woodstock declares by itself.
NO_DEATH = "_DEATH is not read, so stands never die, and keep their last volume"


@dataclass(frozen=True, eq=False)
class Operable:
    """A line under ``*OPERABLE``. Only those of a clearcut have their condition read."""

    line: Line
    action: str
    mask: Mask
    condition: Condition | None
    #: Why a clearcut's condition cannot be read. It is an error only if the mask matches a stratum.
    faults: Sequence[Fault] = ()


@dataclass
class Actions:
    """A model's actions, by their names in lower case."""

    #: Each one's ``*ACTION`` line.
    declared: dict[str, Line] = field(default_factory=dict)
    aggregates: dict[str, list[str]] = field(default_factory=dict)
    clearcuts: list[str] = field(default_factory=list)
    operable: list[Operable] = field(default_factory=list)
    #: The ``*PARTIAL`` lines of clearcuts, by which they would leave part of the volume standing.
    partial: dict[str, Line] = field(default_factory=dict)

    def members(self, name: str) -> list[str]:
        """The actions that a name stands for."""
        names = [name.casefold()]
        for next_name in names:
            names += [member for member in self.aggregates.get(next_name, ()) if member not in names]
        return [member for member in names if member in self.declared]


def read_actions(
    lines: Iterable[Line], themes: Sequence[Theme], chosen: Sequence[str], source: str, notes: Notes
) -> Actions:
    """The section's actions. The clearcuts are those ``chosen``, or else the only operable one that resets the age."""
    actions, headed = Actions(), []
    heading, incomplete = None, []
    for line in lines:
        if line.keyword.startswith("*"):
            heading = line
            if line.keyword not in ("*ACTION", "*OPERABLE", "*AGGREGATE", "*PARTIAL"):
                notes.add(line, f"{line.words[0]} is not supported, so the harvest is not bound by it")
            elif len(line.words) < 2 or (line.keyword == "*ACTION" and _flag(line) not in ("Y", "N")):
                incomplete.append(line.fault("the line is incomplete", "Give a name, and after *ACTION also Y or N"))
            elif line.keyword == "*ACTION":
                actions.declared[line.words[1].casefold()] = line
        elif heading is None or heading.keyword == "*ACTION":
            notes.add(line, "this stands under no *OPERABLE, and is skipped")
        elif len(heading.words) > 1:
            headed.append((heading, line))
    for heading, line in headed:
        if heading.keyword == "*AGGREGATE":
            actions.aggregates.setdefault(heading.words[1].casefold(), []).extend(line.text.casefold().split())
    headings = dict.fromkeys(heading for heading, _ in headed if heading.keyword == "*OPERABLE")
    operable = {name for heading in headings for name in actions.members(heading.words[1])}
    try:
        actions.clearcuts = _clearcuts(actions, chosen, operable, source)
    except InputError as error:
        raise InputError(incomplete or error.faults) from None

    undeclared = []
    for heading, line in headed:
        if heading.keyword not in ("*OPERABLE", "*PARTIAL"):
            continue
        name = heading.words[1]
        if name.upper() == "_DEATH":
            notes.add(heading, NO_DEATH)
        elif not actions.members(name):
            undeclared.append(heading.fault(f"there is no action '{name}'", suggestion(name, actions.declared)))
        elif heading.keyword == "*PARTIAL":
            actions.partial |= dict.fromkeys(actions.members(name), heading)
        else:
            for member in actions.members(name):
                actions.operable += _operable(line, member, member in actions.clearcuts, themes, notes)
    # If a clearcut is operable nowhere, one of these lines was probably meant for it.
    if (faults := [*incomplete, *dict.fromkeys(undeclared)]) and not operable.issuperset(actions.clearcuts):
        raise InputError(faults)
    notes.skip(faults)
    for name, line in actions.declared.items():
        if name not in operable and (name in actions.clearcuts or not chosen):
            notes.add(line, NO_DEATH if name == "_death" else f"{name} is operable nowhere, and is left out")
    return actions


def _operable(line: Line, action: str, is_clearcut: bool, themes: Sequence[Theme], notes: Notes) -> list[Operable]:
    """Read a line under ``*OPERABLE``. The list is empty if the line is faulty and concerns no clearcut."""
    if not is_clearcut and len(line.words) < len(themes):
        notes.skip([wrong_length(line, len(line.words), themes)])
        return []
    mask = read_mask(line, line.words, themes, notes)
    if not is_clearcut:
        return [Operable(line, action, mask, None)]
    try:
        return [Operable(line, action, mask, read_condition(line, " ".join(line.words[len(themes) :])))]
    except InputError as error:
        if frozenset() in mask:  # the mask is probably too short, so its strata are not known
            raise
        return [Operable(line, action, mask, None, error.faults)]


def _flag(line: Line) -> str:
    return "".join(line.words[2:3]).upper()


def _clearcuts(actions: Actions, chosen: Sequence[str], operable: set[str], source: str) -> list[str]:
    resetting = [name for name, line in actions.declared.items() if _flag(line) == "Y" and name != "_death"]
    if not chosen:
        candidates = [name for name in resetting if name in operable] or resetting
        if len(candidates) == 1:
            return candidates
        if not candidates:
            raise InputError(Fault(source, "no action resets the age, so none is a clearcut", "Add one, with Y"))
        names = [f"{name} on line {actions.declared[name].number}" for name in candidates]
        problem = f"several actions reset the age ({listing(names, 12)}), and planting or fire may be among them"
        raise InputError(Fault(source, problem, "Name the clearcuts as woodstock.actions in a recipe"))
    known = [*actions.declared, *actions.aggregates]
    faults = [
        Fault(source, f"there is no action '{n}'", suggestion(n, known)) for n in chosen if not actions.members(n)
    ]
    names = list(dict.fromkeys(member for name in chosen for member in actions.members(name)))
    faults += [
        actions.declared[name].fault(f"{name} does not reset the age", "Name only clearcuts in woodstock.actions")
        for name in names
        if name not in resetting
    ]
    if faults:
        raise InputError(faults)
    return names
