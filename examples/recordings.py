"""Pick the columns of measurements from a file."""

import re
from itertools import zip_longest
from pathlib import Path

import clevercsv
import numpy as np
import pandas as pd
from clevercsv.dialect import SimpleDialect

GAP = r"(?i)|na|n/a|#n/a|<na>|nan|null|none"
NUMBER = r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?"


def _rows(path):
    """Return the cells of each row that has any, by the row's number."""
    # Left to itself, clevercsv may part the columns at their minus signs.
    dialect = clevercsv.detect_dialect(path, num_chars=1 << 16)
    is_parted = dialect is not None and dialect.delimiter in list(",;\t|")
    rows = clevercsv.read_table(
        path, dialect if is_parted else SimpleDialect("", "", "")
    )
    rows = [map(str.strip, row) if is_parted else "".join(row).split() for row in rows]
    return {at: row for at, row in enumerate(map(list, rows), 1) if any(row)}


def _as_numbers(name, cells):
    """Convert a column, or name a cell that is no number or could be two."""
    cells = cells[~cells.str.fullmatch(GAP)]
    is_odd = ~cells.str.fullmatch(NUMBER)
    with_comma = cells[cells.str.contains(",")]
    if (
        cells.str.contains(r"\.").any()
        or with_comma.str.match(r"-?[1-9]\d{0,2},\d{3}$").all()
    ):
        is_odd |= cells.str.contains(",")
    for at, cell in cells[is_odd].items():
        raise ValueError(
            f"column {name!r} holds numbers, but {cell!r} in row {at}. Write it as a "
            "plain number with a decimal point, or empty it to mark a gap."
        )
    return cells.str.replace(",", ".").astype(float)


def _read_text(path):
    rows = _rows(path)
    cells = pd.DataFrame(zip_longest(*rows.values(), fillvalue=""), columns=[*rows]).T
    is_number = cells.apply(lambda column: column.str.fullmatch(NUMBER))
    counts = is_number.sum(axis=1)
    if not counts.any():
        raise ValueError("the file holds no rows of plain numbers.")
    first = counts.gt(0).idxmax()
    # pandas names its columns 0, 1, ... if nobody else did.
    if [*filter(None, rows[first])] == [*map(str, range(max(2, counts[first])))]:
        first = cells.index[cells.index > first][0]
    body, width = cells.loc[first:], len(rows[first])
    # Of the rows above the numbers, the first with the most cells has the names.
    above = [at for at in rows if at < first and rows[at][0][:1] != "#"]
    top = max(above, key=lambda at: sum(map(bool, rows[at])), default=None)
    for at in [top] * bool(top) + list(body.index):
        if len(rows[at]) < width or any(rows[at][width:]):
            raise ValueError(
                f"row {at} has {len(rows[at])} cell(s), and row {first} has {width}. "
                "Complete or remove it; a decimal comma needs another separator."
            )
    if body.iloc[-1].str.fullmatch(r"(?i)(grand )?(totals?|sum|mean|average):?").any():
        raise ValueError(f"row {body.index[-1]} is a summary. Remove it.")
    names = rows.get(top)
    columns = {}
    for at in range(width):
        name = names[at] if names and names[at] not in ("", *columns) else f"x{at}"
        words = body[at][~body[at].str.fullmatch(GAP)]
        if len(words) and is_number.loc[words.index, at].any():
            columns[name] = _as_numbers(name, body[at]).reindex(body.index)
        elif len(words):
            print(
                f"Column {name!r} holds no plain number ({words.iloc[0]!r}): left out."
            )
    return pd.DataFrame(columns).reset_index(drop=True)


def read_recording(path):
    """Return the measured columns of a .npy file or a text table, with NaN for gaps."""
    if Path(path).suffix == ".npy":
        table = pd.DataFrame(np.load(path)).add_prefix("x")
    else:
        table = _read_text(path)
    first = table.iloc[:, 0]
    if table.shape[1] > 1 and len(table) > 2 and first.dtype.kind in "iuf":
        steps = np.diff(first.to_numpy(float))
        is_even = np.ptp(steps) < 0.5 * steps.mean()
        if steps.min() > 0 and (is_even or re.match("(?i)date|time", first.name)):
            print(f"Column {first.name!r} only rises: left out as the time.")
            table = table.iloc[:, 1:]
    return table
