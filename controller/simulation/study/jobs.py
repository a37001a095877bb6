"""One part of a study as a job that any machine can do, and the folder that keeps its result."""

import hashlib
import json
import os
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import timedelta
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from controller.series.source import SeriesSource
from controller.simulation.backtest import run_backtest, span_of
from controller.simulation.recording import Recording, record
from controller.simulation.study.parts import Part
from controller.site.errors import InputError
from controller.site.limits import TABLE_BYTES
from controller.site.model import Site
from controller.site.tables import TableFile
from drivers.times import DAY_S

Document = dict[str, Any]
DECIDING_CODE = (
    "site",
    "network",
    "assets",
    "series",
    "tariff",
    "forecast",
    "planning",
    "control",
    "runtime",
    "simulation",
)


@dataclass(frozen=True)
class Job:
    part: Part
    tables: Mapping[Path, str]
    """The digest of each file that the site names."""
    code: str

    @property
    def key(self) -> str:
        """Return a digest of all that can change the result. Where the files lie does not count."""
        part = self.part
        said = [part.data, list(self.tables.values()), part.start, part.days, part.strategy, self.code]
        return hashlib.sha256(repr(said).encode()).hexdigest()[:32]


@cache
def code_digest() -> str:
    package = Path(__file__).parents[2]
    sources = sorted(path for folder in DECIDING_CODE for path in (package / folder).rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def jobs_of(parts: list[Part]) -> tuple[list[Job], dict[str, bytes]]:
    """Return the jobs, and the content of every table by its digest."""
    contents: dict[str, bytes] = {}

    @cache
    def digest(path: Path) -> str:
        try:
            with path.open("rb") as file:
                # One byte more than is allowed lets the table reader refuse it.
                content = file.read(TABLE_BYTES + 1)
        except OSError as error:
            raise InputError(
                f"it cannot be read: {error.strerror}", "check the site's `file`", path
            ) from None
        contents[found := hashlib.sha256(content).hexdigest()] = content
        return found

    jobs = [Job(part, {t.file: digest(t.file) for t in _tables(part.site)}, code_digest()) for part in parts]
    return jobs, contents


def do_job(job: Job, *contents: bytes) -> Document:
    """Run a job on the `contents` of its tables. Bad input is a result, under `error`."""
    if job.code != code_digest():
        return {"error": "the worker has another version of emsd; install the same one everywhere"}
    part = job.part
    with tempfile.TemporaryDirectory(prefix="emsd-") as folder:
        copies = {path: Path(folder, str(number), path.name) for number, path in enumerate(job.tables)}
        for copy, content in zip(copies.values(), contents, strict=True):
            copy.parent.mkdir()
            copy.write_bytes(content)
        site = _moved(part.site, copies)
        try:
            if part.period:
                return {"recording": _record_period(site, part, part.period)}
            return run_backtest(site, span_of(site, part.start, part.days), part.strategy).document()
        except InputError as error:
            said = " ".join(str(error).split())
            for path, copy in copies.items():
                said = said.replace(str(copy), str(path))
            return {"error": said}


def _record_period(site: Site, part: Part, days: range) -> Recording:
    """Record a period. A later one first runs the day before, which brings it near its true start."""
    source, grid = SeriesSource(site), span_of(site, part.start + timedelta(days.start), len(days))
    source.list_start_s = span_of(site, part.start, 1).start_s
    warm_up_s = min(DAY_S, grid.start_s - source.list_start_s)
    return record(site, source, grid, part.strategy, warm_up_s=warm_up_s)


class ResultCache:
    """Finished parts, one JSON file each."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            raise self._unwritable(error) from None

    def get(self, job: Job) -> Document | None:
        try:
            result: Document = json.loads((self._folder / f"{job.key}.json").read_bytes())["result"]
            return result if "cost" in result else None
        except (OSError, ValueError, LookupError, TypeError):
            return None

    def put(self, job: Job, result: Document) -> None:
        draft = self._folder / f"{job.key}.{os.getpid()}.draft"
        try:
            draft.write_text(
                json.dumps({**job.part.labels(), "result": result}, default=str), encoding="utf-8"
            )
            draft.replace(self._folder / f"{job.key}.json")
        except OSError as error:
            raise self._unwritable(error) from None

    def _unwritable(self, error: OSError) -> InputError:
        return InputError(
            f"results cannot be kept here: {error.strerror}", "give other --results", self._folder
        )


def _tables(value: object) -> Iterator[TableFile]:
    if isinstance(value, TableFile):
        yield value
    if isinstance(value, BaseModel | dict):
        value = list(dict(value).values())
    for item in value if isinstance(value, list) else ():
        yield from _tables(item)


def _moved(value: Any, copies: Mapping[Path, Path]) -> Any:
    if not any(_tables(value)):
        return value
    if isinstance(value, list):
        return [_moved(item, copies) for item in value]
    fields = {key: _moved(item, copies) for key, item in dict(value).items()}
    if isinstance(value, TableFile):
        fields["file"] = copies[value.file]
    return value.model_copy(update=fields) if isinstance(value, BaseModel) else fields
