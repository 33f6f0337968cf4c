"""Values as spreadsheets format them are read where there is no doubt."""

import pandas as pd
from gis_fixtures import refusal, run, squares

import caribou_game as cg

ZONES = {"ZONE": ["a", "b"]}


def prices(folder, text):
    (folder / "prices.csv").write_text(text)
    return {"price": {"column": "ZONE", "lookup": folder / "prices.csv"}}


def test_a_lookup_with_remarks_and_currency_signs(tmp_path):
    plain = run(tmp_path, squares(2), ZONES, **prices(tmp_path, "zone,price\na,48.25\nb,1050.5\n"))
    text = 'zone,price,Notes\na,$48.25,from 2024\nb,"$1,050.50",\n'
    pd.testing.assert_frame_equal(
        run(tmp_path, squares(2), ZONES, **prices(tmp_path, text)).landscape.sites, plain.landscape.sites
    )


def test_a_lookup_of_amounts_has_one_decimal_mark(tmp_path):
    low, high = run(tmp_path, squares(2), ZONES, **prices(tmp_path, "z;price\na;48,5\nb;1.050\n")).landscape.sites[
        "net_price"
    ]
    assert high - low == 1001.5


def test_a_lookup_that_leaves_doubt_is_refused(tmp_path):
    assert "just codes and values" in refusal(
        tmp_path, squares(2), ZONES, **prices(tmp_path, "z,low,high\na,1,2\nb,3,4\n")
    )
    assert "'$1,050'" in refusal(tmp_path, squares(2), ZONES, **prices(tmp_path, 'z,price\na,48\nb,"$1,050"\n'))


def test_brackets_are_a_loss_and_a_flag_may_have_an_exponent(tmp_path):
    run(tmp_path, squares(3)).save(tmp_path / "saved")
    for name, column, cells in (
        ("sites", "net_price", ["(3.5)", "($4.00)", "$48.25"]),
        ("patches", "road_entry", "1E+00"),
    ):
        path = tmp_path / "saved" / f"{name}.csv"
        pd.read_csv(path).assign(**{column: cells}).to_csv(path, index=False)
    landscape = cg.read_landscape(tmp_path / "saved")
    assert landscape.sites["net_price"].tolist() == [-3.5, -4, 48.25]
    assert landscape.patches["road_entry"].all()
