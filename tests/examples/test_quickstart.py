"""The first thing that a user runs, on the files that users have."""

import re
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
    output = run(get_sample_data("Stocks.csv", asfileobj=False))
    assert "Column 'Date' holds no plain number" in output
    assert "524 rows, 10 columns.\n1915 cells are gaps" in output
    assert "n_runs" not in output


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        "# a remark, with a comma\n" + PLAIN,
        "Results of 2024\nSite 3,\n\n" + PLAIN,
        PLAIN.replace("b\n", "b\nmV,kg\n"),
        PLAIN.replace(",\n", ",NA\n"),
        "   a     b\n 1.5    -2\n0.25   nan\n   3     4\n",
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
        (PLAIN + "oops,1\n", "'a' holds numbers, but 'oops' in row 5"),
        ("oops,1\n2,3\n4,5\n", "'oops' in row 1"),
        (PLAIN + "7\n1,2\n", "row 5 has 1 cell"),
        ("a\tb\n1,234\t1\n17\t2\n", "'1,234' in row 2"),
        ("a\n1,5\n2,25\n3,5\n", "decimal comma"),
        ("who,a\nx,1\ny,2\nTotal,3\n", "row 4 is a summary"),
        ("a,b\nx,y\n", "no rows"),
    ],
)
def test_doubtful_tables_are_refused(text, message, tmp_path):
    (tmp_path / "table.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_recording(tmp_path / "table.csv")


@pytest.mark.parametrize("cell", ["1,234.50", "(12.5)", "12.5-", "$3", "3 %", "−2"])
def test_any_other_cell_among_numbers_is_named(cell, tmp_path):
    (tmp_path / "table.csv").write_text(f'b,a\n1,7.5\n0,"{cell}"\n1,2\n', "utf-8")
    with pytest.raises(ValueError, match=re.escape(f"{cell!r} in row 3")):
        read_recording(tmp_path / "table.csv")


@pytest.mark.parametrize("n_columns", [1, 3])
@pytest.mark.parametrize("form", ["%.18e", "%10.4f"])
def test_what_numpy_saves(form, n_columns, tmp_path, rng):
    np.savetxt(tmp_path / "table.txt", rng.normal(size=(50, n_columns)), form)
    expected = np.loadtxt(tmp_path / "table.txt", ndmin=2)
    assert_array_equal(read_recording(tmp_path / "table.txt"), expected)
