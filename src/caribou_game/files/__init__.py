"""Safe output: a set of files is replaced atomically, other files are left alone, and no CSV cell is a formula."""

from caribou_game.files.swap import is_inner
from caribou_game.files.text import csv_bytes, escape_cell, json_text, unescape_cell
from caribou_game.files.writing import Files, StrPath, check_destination, drawn_figures, optional, settle, write_files

__all__ = [
    "Files",
    "StrPath",
    "check_destination",
    "csv_bytes",
    "drawn_figures",
    "escape_cell",
    "is_inner",
    "json_text",
    "optional",
    "settle",
    "unescape_cell",
    "write_files",
]
