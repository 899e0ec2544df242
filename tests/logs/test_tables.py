"""Files and data frames as people save them give the clean file's result."""

import datetime as dt
import itertools

import openpyxl
import pandas as pd
import pytest

import cbm_gym
from cbm_gym import InputError
from cbm_gym.logs.reading import sheets, tables


@pytest.fixture
def fit_workbook(tmp_path):
    def run(content, edit=lambda sheet: None, **options):
        book = openpyxl.Workbook()
        for name, rows in content.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
            edit(sheet)
        book.save(tmp_path / "log.xlsx")
        return cbm_gym.fit(tmp_path / "log.xlsx", **options)

    return run


@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize("saved_as", ["utf-8-sig", "utf-16", "cp1252"])
def test_an_untidy_export(fit_rows, pumps, clean, separator, saved_as):
    header = ["Notes", *(f" {name.title()} " for name in pumps[0]), ""]
    body = [['a; "b",\nc', f"Größe {a}", t, e, c] for a, t, e, c in pumps[1:]]
    body[7] = [cell.upper() for cell in body[7]]
    rows = [["Log, exported; today"], [], header, *body[:9], [""] * 6, [" "], header, *body[9:]]
    assert fit_rows(rows, separator, saved_as) == clean


def test_other_column_names(fit_rows, pumps, clean):
    rows = [["Tag", "Date", "Kind", "Grade"], *pumps[1:]]
    with pytest.raises(InputError, match=r"--time-column.*'Tag', 'Date', 'Kind', 'Grade'"):
        fit_rows([["Title"], *rows], ";", asset_column="tag")
    names = {"asset_column": "tag", "time_column": "date", "condition_column": "grade"}
    with pytest.raises(InputError, match=r"Row 2 .*--event-column"):
        fit_rows(rows, **names)
    assert fit_rows(rows, event_column="KIND", **names) == clean


def test_another_code_page_must_be_named(fit_rows, pumps, clean):
    rows = [[cell.replace("pump", "насос") for cell in row] for row in pumps]
    with pytest.raises(InputError, match=r"Row 2: asset.*--encoding"):
        fit_rows(rows, saved_as="cp1251")
    assert fit_rows(rows, saved_as="cp1251", encoding="cp1251") == clean


def test_a_workbook_with_typed_cells_and_a_cover_sheet(fit_workbook, pumps, clean):
    body = [
        [None, 100 + int(a[-2:]), dt.date.fromisoformat(t), e, int(c) if c else None]
        for a, t, e, c in pumps[1:]
    ]
    body[3] = [None, "101", *pumps[4][1:]]
    rows = [[], [None, "Pumps"], [None, *pumps[0]], *body]
    assert fit_workbook({"Cover": [["Pumps"]], "Log": rows}) == clean
    rows[9][3] = "greased"
    with pytest.raises(InputError, match="Row 10: event"):
        fit_workbook({"Log": rows})


def test_merged_cells_and_a_format_far_below_the_data(fit_workbook, pumps, clean):
    def edit(sheet):
        sheet.merge_cells("B1:E1")
        for column, key in ("B", lambda r: pumps[r - 3][0]), ("C", lambda r: pumps[r - 3][:2]):
            for _, (top, *rest) in itertools.groupby(range(4, len(pumps) + 3), key):
                if rest:
                    sheet.merge_cells(f"{column}{top}:{column}{rest[-1]}")
        sheet["AZ1048576"].number_format = "0.0"

    rows = [[None, "Pumps"], [], *([None, *row] for row in pumps)]
    assert fit_workbook({"Log": rows}, edit) == clean


def test_several_logs_in_a_workbook_need_a_choice(fit_workbook, pumps, clean):
    content = {"Some": pumps[:50], "All": pumps}
    with pytest.raises(InputError, match=r"'Some', 'All'.*--sheet"):
        fit_workbook(content)
    with pytest.raises(InputError, match="Unknown sheet 'Any'"):
        fit_workbook(content, sheet="Any")
    assert fit_workbook(content, sheet="all") == clean


def test_data_frames(pumps, clean):
    text = pd.DataFrame(pumps[1:], columns=pumps[0])
    typed = text.assign(time=pd.to_datetime(text.time), condition=pd.to_numeric(text.condition))
    zoned = typed.assign(time=typed.time.dt.tz_localize("UTC").dt.tz_convert("America/New_York"))
    nullable = typed.astype({"condition": "Int64", "event": "category"})
    for frame in (text, typed, zoned, nullable, typed.set_index(["asset", "time"])):
        assert cbm_gym.fit(frame) == clean
    typed.loc[7, "time"] = pd.NaT
    with pytest.raises(InputError, match="Row 7: time is empty"):
        cbm_gym.fit(typed[5:])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "The log is empty"),
        (b"asset,time,condition\n", "no rows below"),
        (b"asset,time,condition,Time\n", "two columns named 'time'"),
        (b'asset,time,condition\na,1,2\n"a,2,1\na,3,0\n', "Row 3 cannot be split"),
        (b"PK\x03\x04 cut short", "cannot be read as a workbook"),
        (b"\xd0\xcf\x11\xe0 cut short", "cannot be read as a workbook"),
    ],
)
def test_a_file_that_is_no_log(tmp_path, content, message):
    (tmp_path / "log").write_bytes(content)
    with pytest.raises(InputError, match=message):
        cbm_gym.fit(tmp_path / "log")


def test_what_is_neither_a_path_nor_a_frame():
    with pytest.raises(InputError, match="a path or a pandas DataFrame"):
        cbm_gym.fit([1, 2])


@pytest.mark.parametrize(
    ("module", "limit", "message"),
    [
        (tables, "MAX_ROWS", "over 200 rows"),
        (sheets, "MAX_FILE_BYTES", "over the limit"),
        (sheets, "MAX_UNPACKED_BYTES", "unpacks to over"),
        (sheets, "MAX_SHEET_CELLS", "reaches to cell D253"),
    ],
)
def test_limits_of_size(fit_workbook, pumps, monkeypatch, module, limit, message):
    monkeypatch.setattr(module, limit, 200)
    with pytest.raises(InputError, match=message):
        fit_workbook({"Log": pumps})
