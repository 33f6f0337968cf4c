"""The summary of an import: its area statement, assumptions and warnings."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from enum import IntEnum, auto

import numpy as np
import shapely

from caribou_game.errors import Fault, InputError, counted

M2_PER_HA = 1e4


class Topic(IntEnum):
    """The figures of a result on which an assumption bears. A result lists its assumptions in this order."""

    HABITAT = auto()
    DISTURBANCE = auto()
    LAND = auto()
    TIMBER = auto()


@dataclass(frozen=True)
class Summary:
    """The area statement of an import, with its assumptions and warnings.

    Every hectare is accounted for: ``read_ha`` equals ``total_ha`` plus the areas in ``left_out``. ``str(summary)``
    gives the text of ``import-summary.txt``.

    Attributes
    ----------
    read_ha : float
        The area of all the stands in the input, in hectares.
    left_out : mapping of str to float
        The hectares that are not in the landscape, by reason, such as "outside the range".
    non_forest_ha : float
        The hectares that count in a patch's area but are not forest, and so are in no site.
    unharvestable_ha : float
        The hectares of forest that cannot be harvested.
    harvestable_ha : float
        The hectares of forest that can be harvested.
    assumptions : tuple of str
        The defaults and interpretations that the import used, one message each.
    warnings : tuple of str
        What may be wrong with the input and should be checked, one message each.
    """

    read_ha: float
    left_out: Mapping[str, float]
    non_forest_ha: float
    unharvestable_ha: float
    harvestable_ha: float
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def total_ha(self) -> float:
        """The area of the landscape in hectares: harvestable forest, other forest and land that is not forest."""
        return self.harvestable_ha + self.unharvestable_ha + self.non_forest_ha

    def text(self, *, warnings: bool = True) -> str:
        """Format the summary as plain text.

        Parameters
        ----------
        warnings : bool, default True
            Whether to list the warnings after the areas and assumptions.

        Returns
        -------
        str
            The text, without a final newline.
        """
        rows = {
            "read": self.read_ha,
            **{f"left out: {reason}": hectares for reason, hectares in self.left_out.items()},
            "in the landscape": self.total_ha,
            "  harvestable": self.harvestable_ha,
            "  forest, not harvestable": self.unharvestable_ha,
            "  not forest": self.non_forest_ha,
        }
        width = max(map(len, rows))
        lines = ["Hectares", *(f"  {name:<{width}} {hectares:>14,.2f}" for name, hectares in rows.items())]
        lines += ["", "Assumptions", *(f"  - {line}" for line in self.assumptions)]
        if warnings and self.warnings:
            lines += ["", "Warnings", *(f"  - {line}" for line in self.warnings)]
        return "\n".join(lines)

    def __str__(self) -> str:
        return self.text()


class Log:
    """Collects the assumptions, warnings, excluded areas and input errors while an import runs."""

    def __init__(self) -> None:
        self.assumptions: list[str] = []
        self.warnings: list[str] = []
        self.left_out: dict[str, float] = {}
        self.faults: list[Fault] = []
        self._disclosed: dict[str, Topic] = {}
        self._disclosed_warnings: set[str] = set()

    def assume(self, text: str) -> None:
        self.assumptions.append(text)

    def warn(self, text: str, topic: Topic | None = None, brief: str | None = None) -> None:
        """Record a warning. One with a ``topic`` is also disclosed, in the words of ``brief`` if that is given."""
        self.warnings.append(text)
        if topic is not None:
            self.disclose(topic, brief or text)
            self._disclosed_warnings.add(text)

    def doubt(self, problem: str, remedy: str, topic: Topic | None) -> None:
        """Warn of something that may have been lost. With a ``topic``, the problem is disclosed without its remedy."""
        effect = ", so the undisturbed share may be too high" if topic is Topic.DISTURBANCE else ""
        self.warn(f"{problem}{effect}. {remedy}.", topic, f"{problem}{effect}.")

    def disclose(self, topic: Topic, text: str) -> None:
        """Record a short sentence that every result must carry, because its figures rest on it."""
        self._disclosed[text] = topic

    def disclosures(self) -> list[str]:
        """The sentences for every result, by topic. The last one counts the warnings that they leave out."""
        sentences = sorted(self._disclosed, key=self._disclosed.__getitem__)
        if others := set(self.warnings) - self._disclosed_warnings:
            count = counted(len(others), "other warning")
            sentences.append(f"The import gave {count}, which whoever ran it can read in import-summary.txt.")
        return sentences

    def leave_out(self, reason: str, square_metres: float) -> None:
        """Record an area that is excluded from the landscape. Less than 1 m2 is rounding error and is ignored."""
        if square_metres >= 1:
            self.left_out[reason] = self.left_out.get(reason, 0.0) + float(square_metres) / M2_PER_HA

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Catch an ``InputError`` in the ``with`` block and record its faults, so that later checks still run."""
        try:
            yield
        except InputError as error:
            self.faults += error.faults

    def raise_faults(self) -> None:
        if self.faults:
            raise InputError(dict.fromkeys(self.faults))


def size_of(shapes: np.ndarray) -> str:
    """The hectares of the polygons and the kilometres of the lines, for a message. It is blank for points."""
    dimensions = shapely.get_dimensions(shapes)
    sizes = [in_hectares(shapely.area(shapes).sum())] if (dimensions == 2).any() or not len(shapes) else []
    if (dimensions == 1).any():
        km = shapely.length(shapes[dimensions == 1]).sum() / 1000
        sizes.append(f"{km:,.0f} km" if km >= 10 else f"{km:.2g} km")
    return " and ".join(sizes)


def in_hectares(square_metres: float) -> str:
    """An area for a message."""
    hectares = square_metres / M2_PER_HA
    return f"{hectares:,.0f} ha" if hectares >= 10 else f"{hectares:.2g} ha"
