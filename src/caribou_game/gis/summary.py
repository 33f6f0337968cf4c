"""What an import did with every hectare, what it assumed and what it found wrong."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from caribou_game.errors import Fault, InputError

M2_PER_HA = 1e4


@dataclass(frozen=True)
class Summary:
    """The account of an import. ``read_ha`` is ``total_ha`` plus the hectares in ``left_out``."""

    #: Hectares of all the stands in the input.
    read_ha: float
    #: By reason, the hectares that are not in the landscape.
    left_out: Mapping[str, float]
    #: Hectares in patches but in no site.
    non_forest_ha: float
    #: Hectares of forest that cannot be cut.
    unharvestable_ha: float
    harvestable_ha: float
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def total_ha(self) -> float:
        """Hectares in the landscape."""
        return self.harvestable_ha + self.unharvestable_ha + self.non_forest_ha

    def text(self, *, warnings: bool = True) -> str:
        """The summary as plain text, with or without its warnings."""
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
    """Collects the parts of a :class:`Summary`, and faults, while an import runs."""

    def __init__(self) -> None:
        self.assumptions: list[str] = []
        self.warnings: list[str] = []
        self.left_out: dict[str, float] = {}
        self.faults: list[Fault] = []

    def assume(self, text: str) -> None:
        self.assumptions.append(text)

    def warn(self, text: str) -> None:
        self.warnings.append(text)

    def leave_out(self, reason: str, square_metres: float) -> None:
        """Account for land that does not reach the landscape, unless it is only rounding error."""
        if square_metres >= 1:
            self.left_out[reason] = self.left_out.get(reason, 0.0) + float(square_metres) / M2_PER_HA

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Keep the faults raised in the block, and carry on after it."""
        try:
            yield
        except InputError as error:
            self.faults += error.faults

    def raise_faults(self) -> None:
        if self.faults:
            raise InputError(dict.fromkeys(self.faults))


def in_hectares(square_metres: float) -> str:
    """An area for a message."""
    hectares = square_metres / M2_PER_HA
    return f"{hectares:,.0f} ha" if hectares >= 10 else f"{hectares:.2g} ha"
