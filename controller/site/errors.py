"""The one error that means "the input is wrong"."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from drivers.spelling import nearest, shares_a_word

MAX_LISTED = 20
Finding = tuple[tuple[str | int, ...], str, str]
"""The keys that lead to a mistake, its cause and its remedy."""


class InputError(Exception):
    """Names the place, the cause and the remedy. Commands print it and exit with status 2."""

    def __init__(
        self, cause: str, remedy: str = "", file: Path | str | None = None, line: int | None = None
    ) -> None:
        super().__init__(cause, remedy, file, line)
        self.cause, self.remedy, self.file, self.line = cause, remedy, file, line

    def __str__(self) -> str:
        place = "".join(f"{part}:" for part in (self.file, self.line) if part is not None)
        return f"{place} {self.cause}".strip() + (f"\n  {self.remedy}" if self.remedy else "")


class SeveralErrors(InputError):
    """Mistakes that are reported together. Its own fields are those of the first."""

    def __init__(self, errors: Sequence[InputError]) -> None:
        super().__init__(*errors[0].args)
        self.errors, self.args = errors, (errors,)

    def __str__(self) -> str:
        lines = [str(error) for error in self.errors[:MAX_LISTED]]
        if len(self.errors) > MAX_LISTED:
            lines.append(f"and {len(self.errors) - MAX_LISTED} more")
        return "\n".join(lines)


def raise_all(errors: Iterable[InputError]) -> None:
    """Raise the distinct errors as one, if there are any."""
    if distinct := list({str(error): error for error in errors}.values()):
        raise distinct[0] if len(distinct) == 1 else SeveralErrors(distinct)


def within(asset: str, findings: Iterable[Finding]) -> list[Finding]:
    """Place an asset's own findings in the site file."""
    return [(("assets", asset, *keys), cause, remedy) for keys, cause, remedy in findings]


def quoted(text: object, longest: int = 60) -> str:
    """Return a user's text for a message: short, and with no control characters."""
    shown = str(text)
    return repr(shown if len(shown) <= longest else shown[: longest - 3] + "...")


def suggestion(word: object, known: Iterable[str]) -> str:
    """Return a remedy for an unknown word: the known one that it is a slip for, or else the choice."""
    typed, names = str(word), list(dict.fromkeys(known))
    if meant := nearest(typed, names):
        return f"did you mean {quoted(meant, 100)}?"
    names.sort(key=lambda name: not shares_a_word(typed, name))
    listed = [name if name.isidentifier() else quoted(name) for name in names]
    return f"use one of {', '.join(listed[:40])}" + (" and more" if len(listed) > 40 else "")
