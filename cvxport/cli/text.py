"""Keeping names from files as plain text, in a terminal and in a spreadsheet."""

import re


def printable(name: object) -> str:
    """With control characters spelled out, so that a name cannot move the cursor or recolour the
    screen.
    """
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in str(name))


def for_spreadsheet(name: object) -> str:
    """With an apostrophe before anything that a spreadsheet would take for a formula, a number or a
    date.
    """
    risky = re.match(
        r"\s*[-=+@'\d.]|\s|(true|false|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-"
        r" ]?\d+)$",
        str(name),
        re.IGNORECASE,
    )
    return f"'{name}" if risky else str(name)
