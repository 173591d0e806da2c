"""Naming the views that clash."""

from collections.abc import Callable


def minimal_conflict(suspects: list[int], clash: Callable[[list[int]], bool]) -> list[int]:
    """From suspects that clash, drop each one without which the rest still do (the deletion
    filter).
    """
    conflict = suspects
    for suspect in suspects:
        rest = [each for each in conflict if each != suspect]
        if rest and clash(rest):
            conflict = rest
    return conflict


def conflict_message(lines: list[str], reason: str) -> str:
    together = "these views cannot hold together" if len(lines) > 1 else "this view cannot hold"
    return "\n".join([f"{together} {reason}:", *(f"  - {line}" for line in lines)])
