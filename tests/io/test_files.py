import json
import math
import os
from pathlib import Path

import numpy as np
import pytest

from cbm_gym import InputError
from cbm_gym.io import files


def test_json_is_strict_and_carries_its_format(tmp_path):
    path = tmp_path / "new" / "result.json"
    files.write_json(path, {"a": np.array([math.inf, math.nan]), "b": np.int64(2), "c": Path("x")})
    assert json.loads(path.read_text()) == {"format": 1, "a": ["inf", None], "b": 2, "c": "x"}
    assert files.read_json(path) == {"a": ["inf", None], "b": 2, "c": "x"}


def test_an_earlier_result_is_replaced_only_when_asked(tmp_path):
    path = tmp_path / "result.txt"
    files.write(path, "first")
    with pytest.raises(InputError, match="already exists"):
        files.write(path, "second")
    assert path.read_text() == "first"
    assert files.unused_path(path).name == "result-2.txt"
    files.write(path, "second", replace=True)
    assert path.read_text() == "second"


def test_a_failed_write_changes_nothing(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "result.txt"
    files.write(path, "first")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(InputError, match=r"result\.txt: No space"):
        files.write(path, "second", replace=True)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["first"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"format": 2}', "format 2.*upgrade"),
        ('{"format": true}', "format True"),
        ("{}", 'no "format"'),
        ("[1]", "one JSON object"),
        ('{"format": "1"}', "no quotes"),
        ('// mine\n{"format": 1}', "line 1.*// mine.*no comments"),
        ("", "not valid JSON: the file is empty"),
    ],
)
def test_a_file_of_another_format_is_refused(text, message, tmp_path):
    path = tmp_path / "result.json"
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        files.read_json(path)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16", "utf-16-be", "utf-32"])
def test_decoding_keeps_letters_beyond_ascii(encoding):
    assert files.decode("# café, 5 €\r\nend".encode(encoding)) == "# café, 5 €\nend"


@pytest.mark.parametrize("text", ["a\0", "asset,time\0\npump,12\n", "period = 2\n" + "\0" * 501])
def test_stray_zeros_do_not_make_a_file_utf_16(text):
    assert files.decode(text.encode()) == text


def test_unmarked_utf_16_is_recognised_in_another_script():
    text = "насос-северный,01.02.2024,осмотр,исправен\n" * 40
    assert files.decode(text.encode("utf-16-le")) == text
