"""The command that repeats an evaluation selects the same features of the plan's file."""

from dataclasses import replace

import caribou_game as cg
from caribou_game.views.commands import CommandBuilder


def test_every_condition_is_repeated(tiny):
    options = {"plan": "parks.gpkg", "where": ["status=in force", "kind=park,reserve"]}
    result = replace(cg.solve(tiny, 1, 0.5, jobs=1), problem="evaluate", options=options)
    words = CommandBuilder(result).repeating(result)
    assert words[words.index("parks.gpkg") + 1 :][:4] == ["--where", "status=in force", "--where", "kind=park,reserve"]
