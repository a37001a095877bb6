"""Finds the known name that an unknown one is a slip for, and never one that only looks alike.

Names are compared word by word. `boiler` looks like `chiller`, and `import_max_kw` like `export_max_kw`, but
no slip of the hand turns one word into the other.
"""

import re
from collections.abc import Iterable

UNITS = frozenset((
    *("w", "kw", "mw", "wh", "kwh", "mwh", "kva", "a", "v", "c", "f", "k", "g", "kg"),
    *("ms", "s", "sec", "seconds", "minutes", "h", "hours", "days", "pct", "percent"),
))  # fmt: skip
OFTEN_LEFT_OUT = UNITS | {"may", "max", "per", "csv", "xlsx", "yaml"}
LONGEST = 100


def nearest(typed: str, known: Iterable[str]) -> str | None:
    """Return the name that was meant, or None if there is none or several are equally likely."""
    slips = {name: count for name in known if (count := _slips(typed[:LONGEST], name)) is not None}
    best = [name for name, count in slips.items() if count == min(slips.values())]
    return best[0] if len(best) == 1 else None


def shares_a_word(typed: str, name: str) -> bool:
    return not (set(_words(typed[:LONGEST])) - UNITS).isdisjoint(_words(name))


def changes_unit(typed: str, name: str) -> bool:
    units = _split_unit(_words(typed[:LONGEST]))[1], _split_unit(_words(name))[1]
    return all(units) and units[0] != units[1]


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())


def _split_unit(words: list[str]) -> tuple[list[str], str]:
    # At the end of a name, `min` means minutes.
    is_unit = len(words) > 1 and (words[-1] in UNITS or words[-1] == "min")
    return (words[:-1], words[-1]) if is_unit else (words, "")


def _slips(typed: str, name: str) -> float | None:
    """Count what must be corrected to turn the typed name into the known one."""
    ours, theirs = _words(typed), _words(name)
    # The last part of a time zone or a topic may stand for all of it.
    if ours and "".join(ours) in ("".join(theirs), "".join(_words(name.rpartition("/")[2]))):
        return 0.0 if typed.casefold() == name.casefold() else 0.25
    counts = [_slips_by_word(ours, theirs)]
    if changes_unit(typed, name):
        counts.append(_slips_by_word(_split_unit(ours)[0], _split_unit(theirs)[0], 1.5))
    if len(ours) != len(theirs):
        counts.append(_typos("".join(ours), "".join(theirs), 1))
    return min((count for count in counts if count is not None), default=None)


def _slips_by_word(ours: list[str], theirs: list[str], count: float = 0.0) -> float | None:
    left = list(theirs)
    for word in sorted(ours, key=lambda it: it not in theirs):
        fits = [(slips, other) for other in left if (slips := _word_slips(word, other)) is not None]
        if not fits:
            return None
        count += min(fits)[0]
        left.remove(min(fits)[1])
    if not ours or not set(left) <= OFTEN_LEFT_OUT | ({"min"} if theirs[-1:] == ["min"] else set()):
        return None
    return count + 0.5 + len(left)


def _word_slips(typed: str, word: str) -> float | None:
    if typed == word:
        return 0.0
    shorter, longer = sorted((typed, word), key=len)
    if len(longer) < 3:
        return 1.0 if typed == word[::-1] else None
    typos = _typos(typed, word, 2 if len(shorter) >= 7 else 1)
    is_abbreviation = len(shorter) >= 3 and longer.startswith(shorter) and longer.isalpha()
    return 2.0 if typos is None and is_abbreviation else typos


def _typos(typed: str, word: str, most: int) -> float | None:
    """Return the Damerau-Levenshtein distance, if it is at most `most`."""
    if abs(len(typed) - len(word)) > most:
        return None
    # Another number names another thing, such as a year or a phase.
    if sorted(filter(str.isdigit, typed)) != sorted(filter(str.isdigit, word)):
        return None
    # Another first letter makes another word, such as `pump` and `dump`.
    if typed[:1] != word[:1] and typed[:2] != word[1::-1] and typed != word[1:] and typed[1:] != word:
        return None
    rows = [list(range(len(word) + 1))]
    for i, letter in enumerate(typed, start=1):
        row = [i]
        for j, other in enumerate(word, start=1):
            cost = min(rows[-1][j] + 1, row[-1] + 1, rows[-1][j - 1] + (letter != other))
            is_swap = i > 1 and j > 1 and (letter, typed[i - 2]) == (word[j - 2], other)
            row.append(min(cost, rows[-2][j - 2] + 1) if is_swap else cost)
        rows.append(row)
    return rows[-1][-1] if rows[-1][-1] <= most else None
