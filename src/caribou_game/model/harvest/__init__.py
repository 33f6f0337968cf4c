"""The Model I harvest block [23-26, 35-37]: the sites' choices, the rules on their sum, and the link to protection."""

from caribou_game.model.harvest.block import add_harvest
from caribou_game.model.harvest.schedule import add_schedule, offer_choice, read_choice

__all__ = ["add_harvest", "add_schedule", "offer_choice", "read_choice"]
