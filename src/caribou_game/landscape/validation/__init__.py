"""Turn raw tables into typed ones, and list everything that is wrong with them."""

from caribou_game.landscape.validation.cells import MOST_ROWS
from caribou_game.landscape.validation.tables import check_settings, check_tables, inspect_tables

__all__ = ["MOST_ROWS", "check_settings", "check_tables", "inspect_tables"]
