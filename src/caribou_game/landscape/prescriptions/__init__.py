"""What an FMU's sites may do: the rules on each site, the rules on their sum, and the prescriptions that follow."""

from caribou_game.landscape.prescriptions.listing import (
    MILLION,
    Choice,
    Prescriptions,
    Split,
    parts_of,
    prescriptions_of,
)
from caribou_game.landscape.prescriptions.sequences import check_size
from caribou_game.landscape.prescriptions.site_rules import standing_volume

__all__ = [
    "MILLION",
    "Choice",
    "Prescriptions",
    "Split",
    "check_size",
    "parts_of",
    "prescriptions_of",
    "standing_volume",
]
