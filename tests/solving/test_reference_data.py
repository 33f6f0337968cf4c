"""Landscapes of the paper's size, against revenues and bounds from another program. They skip without the data."""

import pandas as pd
import pytest

import caribou_game as cg


@pytest.mark.parametrize("name", ["range-a", "range-lakes", "quebec"])
@pytest.mark.slow
def test_followers_and_all_seven_problems(outside_data, name):
    landscape = cg.read_landscape(outside_data / name)
    grid = cg.solve_followers(landscape)
    responses = {(r.fmu, r.level): r for r in [*grid.responses, *grid.unprotected.values()]}
    for row in pd.read_csv(outside_data / name / "known.csv").itertuples():
        response = responses[row.fmu, row.level]
        assert (response.status, response.extra_pieces) == ("optimal", 0)
        assert response.revenue <= row.upper_bound and response.bound >= 0.997 * row.known_revenue
    comparison = cg.compare(landscape, [0.4, 0.65], grid=grid)
    assert all(result.status == "optimal" for result in comparison.results)
    assert all((failure.problem, failure.status) == (6, "infeasible") for failure in comparison.failures)
