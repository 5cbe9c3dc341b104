"""Write CSV files in which a spreadsheet cannot mistake the user's text for a formula."""

import csv
import re
from pathlib import Path

import pandas as pd

from cavityscope.io.output import write_file

#: A spreadsheet runs a cell that starts like this, and shows it as text after an apostrophe.
FORMULA = re.compile(r"'*[=+\-@\t\r\n]")


def csv_text(table: pd.DataFrame) -> str:
    """Return the table as CSV in which no text can run as a formula."""
    safe, splittable = table.copy(), False
    for name in table.select_dtypes(exclude=["number", "bool"]):
        values = table[name].tolist()
        safe[name] = [f"'{v}" if isinstance(v, str) and FORMULA.match(v) else v for v in values]
        splittable |= any(re.search(r"[;\t\r]", v) for v in set(values) if isinstance(v, str))
    return safe.to_csv(
        index=False,
        float_format="%.10g",
        lineterminator="\n",
        # Some spreadsheets start a new cell at a semicolon or a tab that is not in quotes.
        quoting=csv.QUOTE_ALL if splittable else csv.QUOTE_MINIMAL,
    )


def csv_file(table: pd.DataFrame) -> str:
    """Return `csv_text` as it is saved: after a byte-order mark, unless it is all ASCII."""
    text = csv_text(table)
    # Excel reads UTF-8 only after a byte-order mark.
    return text if text.isascii() else "\ufeff" + text


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Write the table atomically as CSV in UTF-8, or raise `InputError`."""
    write_file(path, csv_file(table))
