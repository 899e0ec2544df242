import io
import sys
import time

import pytest

from cbm_gym.reports.terminal import progress, say, say_table


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_names_outside_the_encoding_stay_apart_and_aligned(monkeypatch, encoding):
    out = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", out)
    say_table(["agent", "насос"], [["я", "1"], ["ю\udcff", "2"]])
    say("я")
    out.seek(0)
    header, _, first, second, last = out.read().splitlines()
    assert len(header) == len(first) == len(second)
    assert [first.split()[0], second.split()[0], last] == [r"\u044f", r"\u044e\udcff", r"\u044f"]


def test_redirected_progress_comes_in_lines_while_the_work_goes_on(monkeypatch, capsys):
    monkeypatch.setattr("cbm_gym.io.progress.FIRST_SECONDS", 0.01)
    with progress("Running", 4) as advance:
        advance(1, "mine\x1b[2J")
        for _ in range(3000):
            if "25%" in (shown := capsys.readouterr().err):
                break
            time.sleep(0.01)
    assert "Running: 25% after" in shown
    assert "(mine\\x1b[2J)\n" in shown


def test_a_terminal_gets_a_bar_that_reads_no_markup(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    with progress("[bold]mine", 4) as advance:
        advance(1, "[/red]")
    shown = capsys.readouterr().err
    assert all(text in shown for text in ("[bold]mine", "25%", "[/red]"))
