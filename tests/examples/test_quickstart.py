"""The first thing that a user runs, on the files that users have."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.cbook import get_sample_data
from numpy.testing import assert_array_equal

EXAMPLES = Path(__file__).parents[2] / "examples"
read_recording = runpy.run_path(str(EXAMPLES / "recordings.py"))["read_recording"]
PLAIN = "a,b\n1.5,-2\n0.25,\n3,4\n"


@pytest.fixture
def run(monkeypatch, capsys):
    def printed(*arguments):
        monkeypatch.syspath_prepend(EXAMPLES)
        monkeypatch.setattr(sys, "argv", ["quickstart", *map(str, arguments)])
        runpy.run_path(str(EXAMPLES / "quickstart.py"))
        return capsys.readouterr().out

    return printed


def test_there_is_something_to_find(run):
    output = run()
    assert "not jointly Gaussian" in output
    assert sum(line.startswith("C") and "*" in line for line in output.split("\n")) > 1


@pytest.mark.filterwarnings("default")
def test_a_real_table(run):
    output = run(get_sample_data("Stocks.csv", asfileobj=False), "--unknown-mean")
    assert "Column 'Date' holds dates or text" in output
    assert "524 rows, 10 columns.\n1915 cells are gaps" in output
    assert "n_runs" not in output


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        "# a remark, with a comma\n" + PLAIN,
        "Results of 2024\nSite 3,\n\n" + PLAIN,
        PLAIN.replace("b\n", "b\nmV,kg\n"),
        PLAIN.replace("-", "−").replace(",\n", ",NA\n"),
        "sep=;\n" + PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", "\t").replace("\n", "\r\n"),
        "day,a,who,b\n2024-01-01,1.5,x,-2\n2024-01-02,0.25,y,\n2024-01-03,3,,4\n",
        "date,a,b\n20240130,1.5,-2\n20240131,0.25,\n20240201,3,4\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_every_spelling_gives_the_same_table(encoding, text, tmp_path):
    (tmp_path / "table.csv").write_bytes(text.encode(encoding))
    table = read_recording(tmp_path / "table.csv")
    assert list(table.columns) == ["a", "b"]
    assert_array_equal(table, [[1.5, -2], [0.25, np.nan], [3, 4]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN + "oops,1\n", "'a' holds numbers, but 'oops' in line 5"),
        ("oops,1\n2,3\n4,5\n", "'oops' in line 1"),
        (PLAIN + "7\n1,2\n", "line 5 has 1 cell"),
        ("a\tb\n1,234\t1\n17\t2\n", "thousands"),
        ("a\n1,5\n2,25\n3,5\n", "decimal commas"),
        ("who,a\nx,1\ny,2\nTotal,3\n", "line 4 is a summary"),
        ("a,b\nx,y\n", "no rows"),
    ],
)
def test_doubtful_tables_are_refused(text, message, tmp_path):
    (tmp_path / "table.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_recording(tmp_path / "table.csv")


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234.50", "7", "-2,000"], [1234.5, 7, -2000]),
        (["1.234,50", "7,25", "2.000"], [1234.5, 7.25, 2000]),
        (["1,234,567", "1,000", "3"], [1234567, 1000, 3]),
        (["1 234,5", "1'000", "3"], [1234.5, 1000, 3]),
        (["(12.5)", "3", "(1,000.5)"], [-12.5, 3, -1000.5]),
        (["12.5-", "3-", "4"], [-12.5, -3, 4]),
        (["$1,200.00", "($3.50)", "-$1"], [1200, -3.5, -1]),
        (["3%", "-1.5 %", "0%"], [3, -1.5, 0]),
    ],
)
def test_numbers_as_accounts_print_them(cells, expected, tmp_path, capsys):
    lines = ["b,a", *(f'{at % 2},"{cell}"' for at, cell in enumerate(cells))]
    (tmp_path / "table.csv").write_text("\n".join(lines))
    assert_array_equal(read_recording(tmp_path / "table.csv").a, expected)
    assert "is read as" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["(1.5)", "(2)"], "in brackets"),
        (["3 kg", "4.5 kg"], "with units"),
        (["$3", "€4"], "with units or signs"),
        (["24.12.2026", "25.12.2026"], "dates or text"),
    ],
)
def test_a_column_whose_meaning_is_open_is_named(cells, cause, tmp_path, capsys):
    (tmp_path / "table.csv").write_text("b;a\n1;{}\n0;{}".format(*cells), "utf-8")
    assert list(read_recording(tmp_path / "table.csv")) == ["b"]
    assert cause in capsys.readouterr().out
