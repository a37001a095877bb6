"""The one error that means "the input is wrong"."""

from pathlib import Path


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
