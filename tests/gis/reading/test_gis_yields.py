"""Yield curves in each of their forms."""

import pandas as pd
import pytest
from gis_fixtures import refusal, run, squares

POINTS = {("7", 10, 5.5), ("7", 20, 30), ("8", 10, 9), ("8", 20, 40)}


def curves(folder, content, name="y.csv", ids=(7.0, 8.0), **keys):
    (path := folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    imported = run(folder, squares(len(ids)), {"AU": list(ids)}, yields={"path": path, **keys})
    return set(imported.landscape.yields.itertuples(index=False, name=None))


@pytest.mark.parametrize(
    "content",
    [
        "curve,age,volume\n7.0,10,5.5\n7,20,30\n8,10,9\n8,20,40\n",
        "curve,age,volume\n7,10,5.5\n7,20,30\n7,30,NA\n8,10,9\n8,20,40\n",
        "au,note,Age (years),Vol_m3_ha\n7,,10,5.5\n7,,20,30\n8,,10,9\n8,,20,40\n",
        "AU,sp1,sp2,X10,X20,X30,curve_id\n7,a,b,5.5,30,NA,1\n8,a,b,9,40,,2\n",
        "species,unit,10,20\nfir,7,5.5,30\nfir,8,9,40\n",
        "age,7,8\n10,5.5,9\n20,30,40\n",
        "Yields, 2020\n\nAU;Âge 10;Âge 20\n7;5,5;30\n\n8;9;40\n".encode("cp1252"),
        "CURVE\tAGE\tVOLUME\r\n7\t10\t5.5\r\n7\t20\t30\r\n8\t10\t9\r\n8\t20\t40\r\n".encode("utf-16"),
    ],
)
def test_tables_of_every_form_give_the_same_curves(tmp_path, content):
    assert curves(tmp_path, content) == POINTS


def test_a_workbook_and_named_columns(tmp_path):
    table = pd.DataFrame(sorted(POINTS), columns=["stratum", "period", "net"]).assign(volume=999)
    table.assign(period=table["period"] // 5).to_excel(tmp_path / "book.xlsx", index=False)
    keys = {"curve": "stratum", "age": "period", "volume": "net", "age_years": 5}
    assert curves(tmp_path, (tmp_path / "book.xlsx").read_bytes(), "y.xlsx", **keys) == POINTS


@pytest.mark.parametrize(
    "content",
    [
        "YIELDS\n*Y ? 7 x 7 ; fir\nfir 1 5.5 30\n*Y ? 8 x 8\n{ two\nlines }\nash 1 9\n  40\n*YT ? ? ? ?\nprice 1 50\n",
        "*Y 7\n_AGE totvol ht\n1 5.5 2\n2 30 4\n*Y ?\n_AGE ht totvol\n1 3 9\n2 5 40\n",
        "*Y 7\nsw 1 5 20\nhw 1 .5 10\n*y 8\nSW 1 9 40\n*YC ?\nyTotVol _SUM(sw, hw)\nr _DIVIDE(sw, hw)\n",
        "*Y 7 ; ель\nv 1 5.5 30\n*Y 8 { ± ; }\nv 1 9 40\n".encode("cp1251"),
        "*Y 7\r\nv 1 5.5 30 ; épinette\r\n*Y 8\r\nv 1 9 40\r\n".encode("utf-16"),
    ],
)
def test_woodstock_files_give_the_same_curves(tmp_path, content):
    assert curves(tmp_path, content, "y.yld") == POINTS


def test_woodstock_masks_of_two_themes_late_starts_and_short_periods(tmp_path):
    content = "*Y sb good\nv 3 50 80\n*Y pj ?\nv 1 10\n"
    points = curves(tmp_path, content, "y.yld", ids=["SB good", "pj poor"], age_years=5)
    assert points == {("sb good", 10, 0), ("sb good", 15, 50), ("sb good", 20, 80), ("pj poor", 5, 10)}


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("y.csv", "AU,X10,X20\n7,5,lots\n", "y.csv, row 2: volume is 'lots'"),
        ("y.csv", "AU,X10,X20\n7,5,6\n7,5,8\n", "y.csv, row 3: curve '7' at age '20"),
        ("y.csv", "AU,sw10,sw20,hw10,hw20\n7,1,2,3,4\n", "no curves can be found"),
        ("y.csv", "AU,age,vol1,vol2\n7,10,2,3\n", "no curves can be found"),
        ("y.yld", "*Y 7\nsw 1 5\nhw 1 6\n", "several components (sw, hw)"),
        ("y.yld", "*Y 7\nv 1 #top\n", "row 2: '#top' is not a number"),
        ("y.yld", "FOREACH x IN (7)\n*Y x\nv 1 5\n", "row 1: this loop is never closed"),
        ("y.yld", "*YT 7\nv 1 5\n", "no age-based curves"),
        (
            "y.yld",
            "*Y 7\na 1 5\nb 1 5\n*YC ?\nc _MULTIPLY(a, b)\nvol _SUM(a, c)\n",
            "'c' is not an age-based",
        ),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, name, content, words):
    (tmp_path / name).write_text(content)
    assert words in refusal(tmp_path, squares(1), {"AU": [7]}, yields=tmp_path / name)
