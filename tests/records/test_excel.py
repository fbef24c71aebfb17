from datetime import UTC, date, datetime, time

import openpyxl
import pytest

from skf_monitor import InputError, read_record

TABLE = [["Date", "x"], [datetime(2024, 5, 1, 6, 30), 1.234], [date(2024, 5, 2), "2,5"]]
READINGS = {datetime(2024, 5, 1, 6, 30, tzinfo=UTC): 1.234, datetime(2024, 5, 2, tzinfo=UTC): 2.5}


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return workbook


def test_the_table_is_found_past_a_cover_sheet_titles_and_a_margin(workbook):
    rows = [[], ["Upper dam"], [], *([None, *row] for row in TABLE)]
    path = workbook(cover=[["Issued", date(2024, 6, 1)], ["Revision", 2]], readings=rows)
    assert read_record(path).to_dict() == {"x": READINGS}


def test_several_tables_need_a_choice(workbook):
    path = workbook(left=[["Date", "y"], *TABLE[1:]], right=TABLE)
    with pytest.raises(InputError, match=r'"left", "right". Choose one with --sheet'):
        read_record(path)
    with pytest.raises(InputError, match='no sheet "middle"'):
        read_record(path, sheet="middle")
    assert read_record(path, sheet="Right").to_dict() == {"x": READINGS}


def test_date_and_time_cells_are_joined(workbook):
    path = workbook(log=[["Date", "Time", "x"], [date(2024, 5, 1), time(6, 30), 1]])
    assert list(read_record(path).index) == [datetime(2024, 5, 1, 6, 30, tzinfo=UTC)]


def test_a_bad_cell_is_named_by_sheet_and_row(workbook):
    with pytest.raises(InputError, match='sheet "log", row 6: "broken"'):
        read_record(workbook(log=[[], [], *TABLE, [date(2024, 5, 3), "broken"]]))


def test_a_damaged_workbook_is_refused(workbook):
    path = workbook(log=TABLE)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match="cannot be read as a workbook"):
        read_record(path)
