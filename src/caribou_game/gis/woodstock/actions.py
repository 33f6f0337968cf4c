"""The ACTIONS section: which actions are the clearcut, and where each is operable."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from caribou_game.errors import Fault, InputError, listing, suggestion
from caribou_game.gis.woodstock.conditions import Condition, read_condition
from caribou_game.gis.woodstock.sections import Line, Notes
from caribou_game.gis.woodstock.themes import Mask, Theme, read_mask


@dataclass(frozen=True, eq=False)
class Operable:
    """A line under ``*OPERABLE``. Only those of a clearcut have their condition read."""

    line: Line
    action: str
    mask: Mask
    condition: Condition | None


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
    lines: Sequence[Line], themes: Sequence[Theme], chosen: Sequence[str], source: str, notes: Notes
) -> Actions:
    """The section's actions. The clearcuts are those ``chosen``, or else the only one that resets the age."""
    actions, headed = Actions(), []
    heading, faults = None, []
    for line in lines:
        if line.keyword.startswith("*"):
            heading = line
            if line.keyword not in ("*ACTION", "*OPERABLE", "*AGGREGATE", "*PARTIAL"):
                notes.add(line, f"{line.words[0]} is not supported, so the harvest is not bound by it")
            elif len(line.words) < 2 or (line.keyword == "*ACTION" and _flag(line) not in ("Y", "N")):
                faults.append(line.fault("the line is incomplete", "Give a name, and after *ACTION also Y or N"))
            elif line.keyword == "*ACTION":
                actions.declared[line.words[1].casefold()] = line
        elif heading is None or heading.keyword == "*ACTION":
            notes.add(line, "this stands under no *OPERABLE, and is skipped")
        else:
            headed.append((heading, line))
    if faults:
        raise InputError(faults)
    for heading, line in headed:
        if heading.keyword == "*AGGREGATE":
            actions.aggregates.setdefault(heading.words[1].casefold(), []).extend(line.text.casefold().split())
    actions.clearcuts = _clearcuts(actions, chosen, source)
    for heading, line in headed:
        if heading.keyword in ("*OPERABLE", "*PARTIAL") and not actions.members(heading.words[1]):
            name = heading.words[1]
            raise InputError(heading.fault(f"there is no action '{name}'", suggestion(name, actions.declared)))
        if heading.keyword == "*PARTIAL":
            actions.partial |= dict.fromkeys(actions.members(heading.words[1]), heading)
        elif heading.keyword == "*OPERABLE":
            mask, text = read_mask(line, line.words, themes, notes), " ".join(line.words[len(themes) :])
            for name in actions.members(heading.words[1]):
                condition = read_condition(line, text) if name in actions.clearcuts else None
                actions.operable.append(Operable(line, name, mask, condition))
    return actions


def _flag(line: Line) -> str:
    return "".join(line.words[2:3]).upper()


def _clearcuts(actions: Actions, chosen: Sequence[str], source: str) -> list[str]:
    resetting = [name for name, line in actions.declared.items() if _flag(line) == "Y" and name != "_death"]
    if not chosen:
        if len(resetting) == 1:
            return resetting
        if not resetting:
            raise InputError(Fault(source, "no action resets the age, so none is a clearcut", "Add one, with Y"))
        names = [f"{name} on line {actions.declared[name].number}" for name in resetting]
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
