"""A first row without an id is dropped only if it can be a row of units."""

import pytest

from caribou_game.tables.columns import Column
from caribou_game.tables.reading import read_table


@pytest.mark.parametrize(
    ("first", "rows"), [(",yes,", [2, 3]), (",X,", [2, 3]), (",,No", [2, 3]), (",yes/no,t", [3]), (",,y", [3])]
)
def test_a_yes_or_no_is_not_a_unit(first, rows, tmp_path):
    path = tmp_path / "plan.csv"
    path.write_text(f"patch,protected,amount\n{first}\nP1,no,2\n")
    columns = [Column("patch", "text", ""), Column("protected", "flag", ""), Column("amount", "number", "")]
    assert read_table(path, columns).index.tolist() == rows
