"""Read a table of measurements, as people and spreadsheets save one."""

import csv
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

GAPS = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none"}
NUMBER = r"[+-]?(?:(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?|[Ii]nf)"
THOUSANDS = r"[+-]?[1-9]\d{0,2},\d{3}"
# Whole numbers in groups of three digits, for each mark that can only part thousands.
GROUPED = r"[+-]?[1-9]\d{0,2}(?:%s\d{3})+"
SPACES = "[ '\u2019\u00a0\u202f]"
CURRENCY = "[$€£¥]"


def _decode(raw):
    if raw.startswith((b"\xff\xfe", b"\xfe\xff")):
        return raw.decode("utf-16")
    if b"\0" in raw:
        raise ValueError("it is not plain text. Save it as CSV, in UTF-8.")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Only names can hold such bytes, so a wrong guess changes no number.
        return raw.decode("cp1252", "replace")


def _split(lines, mark):
    if mark is None:
        return [line.split() for line in lines]
    rows = csv.reader(lines, delimiter=mark, skipinitialspace=True)
    return [[cell.strip() for cell in row] for row in rows]


def _usual_width(rows):
    return Counter(map(len, reversed(rows))).most_common(1)[0][0]


def _read_cells(path):
    """Return the cells of the rows that have the usual width, by line number."""
    text = _decode(path.read_bytes()).replace("−", "-").replace("\x1a", "")
    lines = dict(enumerate(re.split(r"\r*\n|\r", text), 1))
    lines = {at: line for at, line in lines.items() if line.strip(' \t,;|"\xa0')}
    declared = re.match(r'\s*"?sep=(.)', text)
    for at, line in list(lines.items()):
        if not re.match(r'#(?!N/A)|"?sep=', line):
            break
        del lines[at]
    if len(lines) < 2:
        raise ValueError("the file holds no rows of numbers.")
    last = list(lines.values())[-50:]
    marks = (mark for mark in ";\t|," if _usual_width(_split(last, mark)) > 1)
    mark = declared[1] if declared else next(marks, None)
    rows = _split(lines.values(), mark)
    if len(rows) != len(lines):
        raise ValueError(
            "a quoted cell runs over several lines. Remove its line break."
        )
    width = _usual_width(rows)
    rows = dict(zip(lines, rows, strict=True))
    cells = {}
    for at, row in rows.items():
        is_data = all(re.fullmatch(NUMBER, cell) for cell in row)
        if len(row) >= width and not any(row[width:]):
            cells[at] = row[:width]
        elif not cells and not is_data and len(row) == width - 1 > 0:
            # These may be names, above decimal commas or lines that end in a separator.
            if (
                mark == ","
                and width == 2
                and all(re.fullmatch(NUMBER, x) for x in last[-2:])
            ):
                raise ValueError(
                    "its commas may be decimal commas, or separate two columns. Use "
                    "decimal points, or give each column a name."
                )
            body = list(rows.values())[-2:]
            cells[at] = ["", *row] if any(each[-1] for each in body) else [*row, ""]
        elif (
            any(re.fullmatch(NUMBER, c) for c in cells.get(max(cells, default=0), ()))
            or is_data
        ):
            raise ValueError(
                f"line {at} has {len(row)} cell(s), where the others have {width}. "
                "Complete it, or remove it if it is a footer or a remark."
            )
    return pd.DataFrame.from_dict(cells, "index"), mark


def _numbers(name, cells, mark):
    """Convert a column in which every cell is a number or a gap."""
    with_comma = cells[cells.str.contains(",")]
    if len(with_comma) and (
        cells.str.contains(".", regex=False).any()
        or (mark != ";" and with_comma.str.fullmatch(THOUSANDS).all())
    ):
        raise ValueError(
            f"column {name!r} has {with_comma.iloc[0]!r} in line {with_comma.index[0]}"
            ", which may have a decimal comma or a mark for thousands. Write the "
            "numbers with a decimal point only."
        )
    return cells.str.replace(",", ".").astype(float)


def _without_grouping(cells):
    """Remove marks for thousands, if some cell of a column shows that they are such."""
    is_spaced = cells.str.fullmatch(GROUPED % SPACES + r"(?:[.,]\d*)?")
    cells = cells.mask(is_spaced, cells.str.replace(SPACES, "", regex=True))
    for group, decimal in (",", "."), (".", ","):
        whole = GROUPED % re.escape(group)
        is_grouped = cells.str.fullmatch(rf"{whole}(?:{re.escape(decimal)}\d*)?")
        # A second mark, of either kind, rules out that the first is a decimal one.
        is_proof = is_grouped & (cells.str.count("[.,]") > 1)
        has_mark = cells.str.contains(group, regex=False) & cells.str.fullmatch(NUMBER)
        if is_proof.any() and is_grouped[has_mark].all():
            return cells.mask(is_grouped, cells.str.replace(group, ""))
    return cells


def _plain_numbers(cells):
    """Rewrite numbers as accounts print them: $1,234.50, (12.5), 12.5- and 3 %."""
    text = cells
    if len(set(text.str.findall(CURRENCY).sum())) == 1:
        text = text.str.replace(rf"\s*{CURRENCY}\s*", "", regex=True)
    is_unsigned = text.str.fullmatch(r"\d[\d.,' %]*")
    if is_unsigned.any():
        # A column that has only brackets may as well hold errors or footnotes.
        text = text.str.replace(r"^\((\d.*|\.\d+)\)$", r"-\1", regex=True)
    text = text.str.replace(r"^([\d.].*)-$", r"-\1", regex=True)
    if not text.str.fullmatch(NUMBER).any():
        text = text.str.replace(r"\s*%$", "", regex=True)
    text = _without_grouping(text)
    return text.where(text.str.fullmatch(NUMBER), cells)


def _why_left_out(words):
    if words.str.fullmatch(rf"\({NUMBER}\)").all():
        return "numbers in brackets, which may be negative or may be errors"
    if words.str.fullmatch(rf"[^\w\s]*\s*{NUMBER}\s*[^\d\s]*").all():
        return "numbers with units or signs, which need removing"
    return "dates or text"


def _read_text(path):
    written, mark = _read_cells(path)
    cells = written.apply(_plain_numbers)
    # Columns may be numbered (1), (2), ... in place of names.
    if written.iloc[0].str.fullmatch(r"\(\d+\)|").all():
        cells.iloc[0] = written.iloc[0]
    is_gap = cells.apply(lambda column: column.str.lower().isin(GAPS))
    is_number = cells.apply(lambda column: column.str.fullmatch(NUMBER)).astype(bool)
    is_data = is_number.any(axis=1)
    if not is_data.any():
        raise ValueError("the file holds no rows of plain numbers.")
    first = is_data.idxmax()
    # pandas names columns 0, 1, ... if nobody else did.
    top = [cell for cell in cells.loc[first] if cell]
    if first == cells.index[0] and len(top) > 1 and top == [*map(str, range(len(top)))]:
        print("The first row counts from 0: taken as the names of the columns.")
        first = cells.index[1]
    is_body = cells.index >= first
    is_numeric = 2 * is_number[is_body].sum() >= (~is_gap[is_body]).sum().clip(lower=1)
    above = cells[~is_body & ~is_gap.loc[:, is_numeric].all(axis=1)]
    named = above[(above.loc[:, is_numeric] != "").mean(axis=1) > 0.5]
    names = named.iloc[-2:].iloc[0] if len(named) else [""] * cells.shape[1]
    for at in above.index.drop(named.index[-2:][:1]):
        print(f"Line {at} holds no numbers: skipped as a title or units.")
    is_body |= is_gap.loc[:, is_numeric].all(axis=1) & (cells.index > above.index.max())
    columns = {}
    for at, given in enumerate(names):
        name = given or f"x{at}"
        column = cells.loc[is_body, at]
        if name in columns:
            name += f" ({at + 1})"
        words = column[~(is_number[at] | is_gap[at])[is_body]]
        if is_numeric[at] and len(words):
            raise ValueError(
                f"column {name!r} holds numbers, but {words.iloc[0]!r} in line "
                f"{words.index[0]}. Correct that cell, or empty it to mark a gap."
            )
        if is_numeric[at]:
            for line in column.index[column != written.loc[is_body, at]][:1]:
                print(
                    f"Column {name!r}: {written.at[line, at]!r} is read as "
                    f"{column[line]}."
                )
            columns[name] = _numbers(name, column.mask(is_gap[at], "nan"), mark)
        elif len(words):
            if re.fullmatch(
                r"(?i)(grand )?(totals?|sum|mean|average):?", column.iloc[-1]
            ):
                raise ValueError(f"line {column.index[-1]} is a summary. Remove it.")
            print(
                f"Column {name!r} holds {_why_left_out(words)} ({words.iloc[0]!r}): "
                "left out."
            )
    if not columns:
        raise ValueError("no column holds plain numbers.")
    return pd.DataFrame(columns).reset_index(drop=True)


def read_recording(path):
    """Return the measured columns of a .npy file or a text table, with NaN for gaps."""
    path = Path(path)
    if path.suffix == ".npy":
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
