"""Read a recording for the examples that take a path."""

import csv
import io
from itertools import dropwhile
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.cbook import get_sample_data


def sample_eeg():
    """Return the four-channel EEG that matplotlib ships."""
    with get_sample_data("eeg.dat") as file:
        values = np.frombuffer(file.read(), dtype="<f8").reshape(-1, 4)
    return pd.DataFrame(values, columns=["PG3", "PG5", "PG7", "PG9"])


def _decode(raw):
    is_wide = raw.startswith((b"\xff\xfe", b"\xfe\xff"))
    try:
        return raw.decode("utf-16" if is_wide else "utf-8-sig")
    except UnicodeDecodeError:
        # Only names can hold such bytes, so a wrong guess changes no number.
        return raw.decode("latin-1")


def _is_number(cell):
    try:
        float(cell.replace(",", "."))
    except ValueError:
        return False
    return True


def _read_text(path):
    lines = _decode(path.read_bytes()).splitlines()
    lines = [line for line in lines if line.strip(" \t,;")]
    lines = list(dropwhile(lambda line: line.startswith("#"), lines))
    if len(lines) < 2:
        raise ValueError("the file holds no rows of numbers.")
    mark = next((mark for mark in ";\t|," if mark in lines[-1]), None)
    rows = csv.reader(lines, delimiter=mark) if mark else map(str.split, lines)
    first = next(rows)
    if any(len(row) != len(first) for row in rows):
        raise ValueError(
            "its rows differ in their number of cells. Remove any title or footer."
        )
    has_header = not any(map(_is_number, first))
    table = pd.read_csv(
        io.StringIO("\n".join(lines)),
        sep=mark or r"\s+",
        header=0 if has_header else None,
        decimal="," if mark == ";" and any("," in row for row in lines[1:]) else ".",
        skipinitialspace=True,
    )
    if has_header:
        # A separator at the end of each line makes a column with no name or values.
        is_stray = table.columns.str.startswith("Unnamed") & table.isna().all()
        table = table.loc[:, ~is_stray].rename(columns=str.strip)
    return table


def read_recording(path):
    """Return a .npy file or a text table as a DataFrame, less any time column."""
    path = Path(path)
    table = pd.DataFrame(np.load(path)) if path.suffix == ".npy" else _read_text(path)
    table = table.rename(columns=lambda c: c if isinstance(c, str) else f"x{c}")
    first = table.iloc[:, 0]
    if table.shape[1] > 1 and len(table) > 2 and first.dtype.kind in "iuf":
        steps = np.diff(first.to_numpy(float))
        if steps.min() > 0 and np.ptp(steps) < 0.5 * steps.mean():
            print(f"Column {first.name} rises evenly: left out as the time.")
            table = table.iloc[:, 1:]
    return table
