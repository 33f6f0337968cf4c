"""The examples in the docstrings of the figures and the report run, and print what they say."""

import doctest

import pytest

import caribou_game as cg

FIGURES = ("harvest_volume", "input_maps", "protection_map", "save", "trade_off")


@pytest.mark.parametrize("function", [cg.write_report, *(getattr(cg.figures, name) for name in FIGURES)])
def test_the_example_runs(function):
    (example,) = doctest.DocTestFinder().find(function, globs={})
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > 0
    assert failed == 0
