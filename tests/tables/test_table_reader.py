"""One table, saved in the many ways that people save it, gives the same cells."""

import random
import zipfile

import openpyxl
import pytest

from caribou_game.errors import InputError
from caribou_game.landscape.schema import TABLES
from caribou_game.tables.columns import Column
from caribou_game.tables.reading import read_table

PATCHES = TABLES["patches"]
PLAIN = "patch,fmu,area_ha\n007,Forêt,1234.5\nNA,Côte-Nord,20\n1.0,Forêt,0.25\n"
FRENCH = "patch;fmu;area_ha\n007;Forêt;1234,5\nNA;Côte-Nord;20\n1.0;Forêt;0,25\n"
CELLS = {
    "patch": ["007", "NA", "1.0"],
    "fmu": ["Forêt", "Côte-Nord", "Forêt"],
    "area_ha": ["1234.5", "20", "0.25"],
}


@pytest.fixture
def read(tmp_path):
    def read(content, columns=PATCHES, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, columns, **options)

    return read


@pytest.fixture
def workbook(tmp_path):
    def workbook(formats=(), **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
            for cell, form in formats:
                sheet[cell].number_format = form
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return workbook


def areas(*cells, separator=";"):
    return f"patch{separator}area_ha\n" + "".join(f'P{n}{separator}"{c}"\n' for n, c in enumerate(cells))


SAME = {
    "plain": PLAIN,
    "bom": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 big-endian, unmarked": PLAIN.encode("utf-16-be"),
    "utf-16 little-endian, unmarked": PLAIN.encode("utf-16-le"),
    "utf-32": PLAIN.encode("utf-32"),
    "windows-1252": FRENCH.encode("cp1252"),
    "declared code page": ("# encoding=mac-roman\r" + FRENCH.replace("\n", "\r")).encode("mac-roman"),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "doubled cr": PLAIN.replace("\n", "\r\r\n"),
    "dos end mark": PLAIN + "\x1a",
    "semicolons": FRENCH,
    "tabs": PLAIN.replace(",", "\t"),
    "tabs and decimal commas": FRENCH.replace(";", "\t").encode("utf-16"),
    "bars": PLAIN.replace(",", "|"),
    "sep line": "sep=;\n" + FRENCH,
    "quoted": "\n".join('"' + line.replace(",", '", "') + '"' for line in PLAIN.splitlines()),
    "header as words": PLAIN.replace("patch,fmu,area_ha", " Patch ,FMU,Area (ha)"),
    "no-break spaces": PLAIN.replace(",", "\xa0,\u200b"),
    "decomposed accents": PLAIN.replace("ê", "e\u0302", 1),
    "nul padding": PLAIN.replace("Nord", "Nord\0\0"),
    "title": "Patches, by fmu, of the range, in 2024\n\n" + FRENCH,
    "group header": "Names,,Sizes\n" + PLAIN,
    "units row": PLAIN.replace("area_ha\n", "area_ha\n,,(ha)\n"),
    "total row": PLAIN + "Total,,1254.75\n",
    "empty rows": PLAIN.replace("\n", "\n,,\n  \n\n"),
    "empty columns": "".join(f",{line},,\n" for line in PLAIN.splitlines()),
    "separators after rows only": PLAIN.replace("5\n", "5,,\n"),
    "repeated column": "".join(f"{line},{line.split(',')[0]}\n" for line in PLAIN.splitlines()),
    "forced text": PLAIN.replace("007", '="007"'),
    "code fence": f"```csv\n{PLAIN}```\n",
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_cells(read, form):
    assert read(SAME[form]).to_dict("list") == CELLS


@pytest.mark.parametrize("last", ["B", '"B"'])
def test_rows_keep_the_numbers_that_the_user_sees(read, last):
    table = read(f"\nTitle\npatch,fmu\n\nA,west\n,\n{last}\n")
    assert table.to_dict("index") == {5: {"patch": "A", "fmu": "west"}, 7: {"patch": "B", "fmu": ""}}
    assert table.attrs["source"] == "table.csv"


@pytest.mark.parametrize(
    ("cells", "separator", "values"),
    [
        (["1,234.5", "2,000"], ",", [1234.5, 2000]),
        (["1,234,567", "2,000"], ",", [1234567, 2000]),
        (["12,5", "1,234"], ",", [12.5, 1.234]),
        (["1.234"], ",", [1.234]),
        (["1.234,5", "2.000"], ";", [1234.5, 2000]),
        (["1\u202f234,5", "2\xa0000"], ";", [1234.5, 2000]),
        (["1'234.5"], ";", [1234.5]),
        (["0,125", "1,234"], ";", [0.125, 1.234]),
        (["12.5", "1.234"], ";", [12.5, 1.234]),
        (["12.5", "12,5"], ";", [12.5, 12.5]),
        (["1,5E+03", "\u22122,5"], ";", [1500, -2.5]),
        (["25,76 $", "-$3"], ";", [25.76, -3]),
    ],
)
def test_numbers_are_read_as_their_neighbours_show(read, cells, separator, values):
    assert [float(cell) for cell in read(areas(*cells, separator=separator))["area_ha"]] == values


@pytest.mark.parametrize("cell", ["1,2,3", "12 34", "1.234.5", "12 ha", "10²", "50%"])
def test_what_is_no_number_is_not_made_one(read, cell):
    assert read(areas(cell, "1,5"))["area_ha"].tolist() == [cell, "1.5"]


def test_a_percentage_is_a_share_where_a_share_is_wanted(read):
    assert read("patch;road_factor\nA;7,5 %\n")["road_factor"].tolist() == ["0.075"]


@pytest.mark.parametrize(
    ("cell", "separator", "point", "comma"),
    [("1,234", ",", 1234, 1.234), ("1,234", ";", 1234, 1.234), ("1.234", "\t", 1.234, 1234)],
)
def test_an_ambiguous_number_stops_until_the_mark_is_declared(read, cell, separator, point, comma):
    text = areas("20", cell, separator=separator)
    with pytest.raises(InputError, match=f"row 3: area_ha is '{cell}', which is ambiguous.*decimal=comma"):
        read(text)
    for line, value in (("decimal=point", point), ("# Decimal: comma", comma)):
        assert float(read(f"{line}{separator}\n{text}")["area_ha"][4]) == value


def test_a_number_is_ambiguous_where_its_neighbours_disagree(read):
    with pytest.raises(InputError, match="ambiguous"):
        read(areas("12.5", "12,5", "1,234"))
    with pytest.raises(InputError, match="x is '8.410'"):
        read('patch,area_ha,x\nA,"12,5",8.410\n')


def test_random_numbers_survive_each_locale(read):
    rng = random.Random(1)
    values = [0.5] + [round(rng.uniform(-1, 1) * 10 ** rng.randint(0, 8), rng.randint(0, 4)) for _ in range(300)]
    for marks in (",.", ".,", " ,", "'."):
        cells = [f"{value:,}".removesuffix(".0").translate(str.maketrans(",.", marks)) for value in values]
        assert [float(cell) for cell in read(areas(*cells))["area_ha"]] == values


def test_other_columns_are_kept_and_only_species_are_numbers(read):
    table = read("patch; My Note ;habitat_moose;;note;note\n1,5;2,5;3,5;a;b;c\n")
    assert table.loc[2].to_dict() == {
        "patch": "1,5",
        "My Note": "2,5",
        "habitat_moose": "3.5",
        "unnamed": "a",
        "note": "b",
        "note (2)": "c",
    }


def test_a_wide_table_has_numbers_in_all_other_columns(read):
    text = "Yields\nCURVE;X10;X20;species\n1,5;0,5;1 200,25;pin gris\n"
    table = read(text, [Column("curve", "text", "an id")], numeric_rest=True)
    assert table.loc[3].to_dict() == {"curve": "1,5", "X10": "0.5", "X20": "1200.25", "species": "pin gris"}


def test_a_table_with_no_known_column_is_still_found(read):
    assert read("Title\na;b;c\n1,5;2,5;3\n", [], numeric_rest=True).to_dict("index") == {
        3: {"a": "1.5", "b": "2.5", "c": "3"}
    }


def test_a_row_named_total_stays_unless_it_is_the_total(read):
    assert read(PLAIN + "Total,,7\n")["patch"].tolist()[-1] == "Total"
    assert read(PLAIN + "Total,west,1254.75\n")["patch"].tolist()[-1] == "Total"


def test_western_text_is_read_with_a_warning(read, caplog):
    name = "Lac à l’Eau « Été »"
    assert read(f"patch,fmu\nA,{name}\n".encode("cp1252"))["fmu"][2] == name
    assert "table.csv is not UTF-8. It was read as Windows-1252" in caplog.text


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Тайга", "cp1251"), ("森林", "gbk"), ("森林", "cp932"), ("Łódź", "cp1250"), ("Forêt", "cp850")],
)
def test_another_code_page_stops_until_it_is_declared(read, name, encoding):
    data = f"patch,fmu\nA,{name}\n".encode(encoding)
    with pytest.raises(InputError, match="row 2: the text is not UTF-8.*encoding="):
        read(data)
    assert read(f"# encoding={encoding}\n".encode() + data)["fmu"][3] == name


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty.*patch, fmu, area_ha"),
        (b"\xef\xbb\xbf\n ,,\n", "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\x01\0", "not a text file"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "not an .xlsx workbook"),
        (b"PK\x03\x04 cut short", "damaged"),
        (PLAIN.encode("utf-16")[:-1], "damaged utf-16"),
        (PLAIN.encode() + "B,Forêt,1\n".encode("cp1252"), "row 5: the text is not UTF-8"),
        (b"encoding=klingon\npatch\n\xe9\n", "declares the encoding 'klingon'"),
        ("patch,area_ha\nA,1\nB,2,5\nC,3,5\n", r"row 3: the row has more cells.*likewise rows 4\)"),
        ('patch,fmu\nA,"west\nB,west\nC,east\n', "row 2: a quotation mark"),
        ('patch,fmu\nA,"west\nB,"west\nC,east\n', "row 2: a quotation mark"),
        ("A,west,1\npatch,fmu,area_ha\nB,west,2\n", "row 1: this looks like data"),
        ("patch,area_ha,Area ha\nA,1,2\n", "row 1: more than one column is named 'area_ha'"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_an_edge_above_the_header_does_not_pass_for_a_title(read):
    assert len(read("Exported,2024\npatch_a,patch_b\nB,C\n", TABLES["edges"])) == 1
    with pytest.raises(InputError, match="row 1: this looks like data"):
        read("A,B\npatch_a,patch_b\nB,C\n", TABLES["edges"])


def test_a_missing_file_is_bad_input(tmp_path):
    with pytest.raises(InputError, match="cannot be read"):
        read_table(tmp_path / "absent.csv", PATCHES)


def test_a_sheet_gives_what_the_user_sees(workbook):
    rows = [["Title"], [], ["Patch", "FMU", "Area ha", "anchor"], [7, "NA", 1.234, True], [], [8.0, 3, "2,5"]]
    table = read_table(workbook([("A4", "000")], notes=[["Read me"]], data=rows), PATCHES)
    assert table.to_dict("index") == {
        4: {"patch": "007", "fmu": "NA", "area_ha": "1.234", "anchor": "True"},
        6: {"patch": "8", "fmu": "3", "area_ha": "2.5", "anchor": ""},
    }
    assert table.attrs["source"] == "book.xlsx, sheet data"


def test_a_formula_gives_its_result_or_else_shows_itself(workbook, tmp_path):
    path = workbook(data=[["patch", "area_ha", "anchor"], ["A", "=2*3", "=0+1"]])
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "calculated.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"2*3</f>", b"2*3</f><v>6</v>"))
    assert read_table(tmp_path / "calculated.xlsx", PATCHES).loc[2].tolist() == ["A", "6", "=0+1"]


def test_sheets_that_fit_equally_need_a_choice(workbook):
    path = workbook(old=[["patch"], ["A"]], new=[["patch"], ["B"]])
    with pytest.raises(InputError, match="sheets old, new"):
        read_table(path, PATCHES)
    assert read_table(path, PATCHES, sheet="new")["patch"].tolist() == ["B"]


@pytest.mark.parametrize(("cell", "rows"), [("XFD1048576", 2), ("XFD3", 500), ("C1048576", 2)])
def test_a_stray_cell_that_would_fill_the_memory_is_named(tmp_path, cell, rows):
    book = openpyxl.Workbook()
    for row in [["patch", "fmu", "area_ha"], *[["A", "west", 1]] * rows]:
        book.active.append(row)
    book.active[cell] = 1
    book.save(tmp_path / "patches.xlsx")
    with pytest.raises(InputError, match=f"the cell {cell} lies far outside the table"):
        read_table(tmp_path / "patches.xlsx", PATCHES)


@pytest.mark.parametrize("name", ["A", '"A"'])
def test_a_row_that_would_fill_the_memory_is_named(read, name):
    with pytest.raises(InputError, match="row 3: the row has 100,001 cells"):
        read(f"patch,fmu,area_ha\n{name},west,1\n" + "," * 100_000 + "x\n" + "B,west,1\n" * 1000)


def test_a_shape_written_as_text_may_be_long(read):
    shape = "POLYGON ((" + "1 2," * 50_000 + "1 2))"
    assert read(f'WKT,patch,fmu,area_ha\n"{shape}",A,west,1\n')["WKT"].tolist() == [shape]
