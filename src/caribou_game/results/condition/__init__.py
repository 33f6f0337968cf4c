"""The range's condition under a plan: its undisturbed share, and what that means for a herd."""

from caribou_game.results.condition.assessment import Condition, assess
from caribou_game.results.condition.wording import THRESHOLD, summary

__all__ = ["THRESHOLD", "Condition", "assess", "summary"]
