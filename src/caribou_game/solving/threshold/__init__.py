"""Keep a least share of the range undisturbed: a rule that no model can state, so plans are measured and excluded."""

from caribou_game.solving.threshold.rule import meets_threshold
from caribou_game.solving.threshold.targets import solve_above_threshold

__all__ = ["meets_threshold", "solve_above_threshold"]
