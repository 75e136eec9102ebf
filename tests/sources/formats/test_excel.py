"""Sheets of workbooks."""

import datetime as dt

import openpyxl
import pytest

import fpcsa_np as fp
from tests.support import everything

TABLE = {
    "id": [1, 2, 10**15 + 1],
    "name": ["007", 'a, "b"\nc', None],
    "price": [4.99, 3.0, 1.234],
    "paid": [True, False, None],
    "day": [dt.date(2024, 1, 31), None, dt.date(1999, 12, 1)],
    "at": [dt.datetime(2024, 1, 31), dt.datetime(2024, 1, 31, 1, 2, 3, 450_000), None],
    "time": [dt.time(1, 2), dt.time(23, 59, 59), None],
}
ROWS = [list(TABLE), *zip(*TABLE.values(), strict=True)]


@pytest.fixture
def save(tmp_path):
    def save(**sheets):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book")
        return tmp_path / "book"

    return save


def test_a_sheet_equals_the_table_that_it_was_written_from(save):
    assert fp.diff_tables(save(one=ROWS), TABLE, "id").equal


def test_a_mixed_column_keeps_each_value(save):
    cells = [7, "7 ", 1.5, "x", True, dt.date(2024, 1, 2), dt.timedelta(hours=30, seconds=1)]
    found = everything(save(one=[["a"], *([cell] for cell in cells)]))
    assert found == {"a": ["7", "7 ", "1.5", "x", "true", "2024-01-02", "30:00:01"]}


def test_a_sheet_takes_the_options_of_csv(save):
    path = save(one=[[], [None, "Report"], [None, 1, "NA"], [], [None, 2, "b"]])
    found = everything(fp.source(path, skip_rows=2, header=False, null="NA", delimiter=";"))
    assert found == {"0": ["1", "2"], "1": [None, "b"]}


def test_one_of_several_sheets_must_be_named(save):
    path = save(one=ROWS, two=[["b"], ["x"]])
    assert everything(fp.source(path, sheet="two")) == {"b": ["x"]}
    for sheet, message in [(None, "'one', 'two'.*sheet="), ("x", "no sheet"), ("Sheet", "empty")]:
        with pytest.raises(ValueError, match=message):
            everything(fp.source(path, sheet=sheet))


def test_numbers_that_a_workbook_rounds_are_reported(save):
    with pytest.warns(UserWarning, match="16 digits"):
        everything(save(one=[["id"], [2**60 + 1]]))


@pytest.mark.parametrize("cell", ["#N/A", "=1+1"])
def test_cells_that_have_no_value_are_reported(save, cell):
    with pytest.warns(UserWarning, match="read as null"):
        assert everything(save(one=[["id", "x"], [1, cell]]))["x"] == [None]


def test_an_empty_cell_of_the_only_column_is_no_key(save):
    assert everything(save(one=[["id"], ["a\nb\nc"], [], [2]])) == {"id": ["a\nb\nc", "2"]}


def test_a_damaged_workbook_is_refused_by_name(tmp_path):
    (tmp_path / "old.xls").write_bytes(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600))
    with pytest.raises(ValueError, match=r"old\.xls cannot be read as a workbook"):
        everything(tmp_path / "old.xls")
