"""A range small enough for hand arithmetic: patches A-B-C-D in a row, each of 100 ha with one site."""

import pandas as pd

from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.settings import Settings


def small_tables(**changes):
    """The four tables. A keyword names a table and gives columns to set, or a DataFrame to replace it."""
    tables = {
        "patches": {"patch": list("ABCD"), "fmu": "west", "area_ha": 100.0},
        "edges": {"patch_a": list("ABC"), "patch_b": list("BCD")},
        "sites": {
            "site": list("abcd"),
            "patch": list("ABCD"),
            "area_ha": 50.0,
            "age": 100.0,
            "cover": "jack_pine",
            "net_price": 20.0,
            "regen_cost": 500.0,
        },
        "yields": {"curve": "jack_pine", "age": [50, 150], "volume": [100, 200]},
    }
    given = {name: changes.get(name, {}) for name in tables}
    return {
        name: change if isinstance(change, pd.DataFrame) else pd.DataFrame(tables[name] | change)
        for name, change in given.items()
    }


def small_range(settings=None, habitat_ages=None, **changes):
    """That range as a landscape, with levels that its four patches can meet."""
    chosen = Settings(**{"levels": (0.25, 0.5, 0.75)} | (settings or {}))
    return Landscape(**small_tables(**changes), habitat_ages=habitat_ages, settings=chosen)
