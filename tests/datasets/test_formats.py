import datetime
from decimal import Decimal

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.datasets.test_csv import HEADER, ROWS, SCHEMA
from tightlip_server.errors import OperatorError

NAMES = HEADER.split(",")


@pytest.fixture
def workbook(tmp_path):
    def write(edit=lambda book: None, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        edit(book)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return write


@pytest.fixture
def parquet(tmp_path):
    def write(names, *columns):
        pq.write_table(pa.table(list(columns), names), tmp_path / "t.parquet", row_group_size=2)
        return tmp_path / "t.parquet"

    return write


def test_a_workbook_with_a_cover_a_title_and_a_margin(load, workbook):
    data = [["Visits"], [], *([None, *row] for row in (NAMES, ROWS[0], [], *ROWS[1:]))]
    rows, report = load(workbook(Cover=[["Read me"]], Data=data), SCHEMA)
    assert rows == ROWS
    assert "Only the sheet 'Data' was read." in report.lines()


def test_a_workbook_with_numbers_as_text_and_codes_as_numbers(load, workbook):
    def pad(book):
        book["Data"]["B2"].number_format = "000"

    data = [NAMES, ["Zürich", 7, "1", "1,234.5"], ["new york", 7, 2.0, " 12"], ["NA", 7, 1]]
    assert load(workbook(pad, Data=data), SCHEMA)[0] == ROWS


def test_two_sheets_that_fit_need_the_option(load, workbook):
    path = workbook(Old=[NAMES, ROWS[0]], New=[NAMES, *ROWS])
    with pytest.raises(OperatorError, match="'Old', 'New' all have the schema's columns"):
        load(path, SCHEMA)
    assert load(path, SCHEMA + '[file]\nsheet = "new"')[0] == ROWS
    with pytest.raises(OperatorError, match="no sheet 'Newer'"):
        load(path, SCHEMA + '[file]\nsheet = "Newer"')


def test_a_bad_cell_in_a_workbook_is_located(load, workbook):
    path = workbook(Data=[NAMES, [], ["NA", "7", 1, datetime.datetime(2024, 1, 2)]])
    with pytest.raises(
        OperatorError, match=r"sheet 'Data', row 3, column 4 .* '2024-01-02' is not"
    ):
        load(path, SCHEMA)


def test_parquet_of_several_types(load, parquet):
    cities, codes, sizes, costs = zip(*ROWS, strict=True)
    path = parquet(
        ["City", *NAMES[1:], "unused"],
        pa.array(cities).dictionary_encode(),
        pa.array([code.encode() for code in codes]),
        pa.array(sizes, pa.float64()),
        pa.array([cost and Decimal(cost) for cost in costs]),
        pa.array([[1], [], None]),
    )
    assert load(path, SCHEMA)[0] == ROWS


def test_parquet_booleans_dates_and_narrow_floats(load, parquet):
    schema = """
    columns.a.values = [0, 1]
    columns.b.values = ["2024-01-02"]
    columns.c.values = [0.1]
    """
    dates, floats = [datetime.date(2024, 1, 2), None], pa.array([0.1, float("nan")], pa.float32())
    path = parquet(["a", "b", "c"], [True, False], dates, floats)
    assert load(path, schema)[0] == [(1, "2024-01-02", 0.1), (0, None, None)]


def test_parquet_ids_keep_every_digit_beside_a_null(load, parquet):
    schema = 'person = "id"\nmax_rows_per_person = 1\ncolumns.a.values = [1]'
    report = load(parquet(["id", "a"], [2**60, 2**60 + 1, None, 2**60], [1] * 4), schema)[1]
    assert (report.people, report.without_id, report.over_limit) == (2, 1, 1)


@pytest.mark.parametrize(
    ("names", "second", "message"),
    [
        (["b", "aa"], [1], "no column 'a', which the schema names. Did you mean 'aa'"),
        (["a", "a"], [1], "columns 1 and 2 have the same name"),
        (["b", "a"], [[1]], "holds lists or records"),
        (["b", "a"], ["x"], r"row 1, column 2 \('a'\): 'x' is not a number"),
    ],
)
def test_a_bad_parquet_file_is_refused(load, parquet, names, second, message):
    with pytest.raises(OperatorError, match=message):
        load(parquet(names, [1], second), "columns.a.bounds = [0, 1]")


def test_the_format_comes_from_the_content(load, parquet):
    assert load(parquet(["a"], [1]).read_bytes(), "columns.a.values = [1]")[0] == [(1,)]
    assert load("PAR1,a\n2,1\n", "columns.a.values = [1]")[0] == [(1,)]
