"""The coordinator's books: each deal, the meter readings since, and what they come to."""

import io
import os
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from controller.market.bids import Array
from controller.market.messages import Contract, Message, Session
from controller.runtime.export import write_csv
from controller.series.timegrid import iso
from controller.site.errors import InputError

HEADER = (
    *("time", "member", "bought_kwh", "price", "payment", "fee", "make_whole"),
    *("metered_kwh", "deviation_kwh", "deviation_cost"),
)


class Account(Message):
    contract: Contract
    import_price: Array
    export_price: Array
    metered_kw: list[float | None]

    def unread(self, time_s: float) -> bool:
        """Whether a step with a trade has ended and has no reading."""
        ends_s = self.contract.session.edges_s[1:]
        steps = zip(ends_s, self.contract.kw, self.metered_kw, strict=True)
        return any(end_s <= time_s and kw and metered_kw is None for end_s, kw, metered_kw in steps)


class Record(Message):
    session: Session
    accounts: dict[str, Account]
    left_out: dict[str, str]

    def statement(self) -> Iterator[list[object]]:
        """A trade stands whatever the meter shows. What the meter does not bear out goes to the retailer."""
        session, hours = self.session, self.session.step_s / 3600
        for name, account in self.accounts.items():
            contract = account.contract
            if contract.make_whole:
                yield [
                    iso(session.start_s),
                    name,
                    0.0,
                    "",
                    0.0,
                    0.0,
                    round(contract.make_whole, 6),
                    "",
                    "",
                    "",
                ]
            for step in contract.kw.nonzero()[0].tolist():
                kwh, price = float(contract.kw[step]) * hours, float(contract.price[step])
                figures = [kwh, price, kwh * price, max(kwh, 0.0) * session.fee_per_kwh, 0.0]
                if (metered_kw := account.metered_kw[step]) is not None:
                    metered_kwh = metered_kw * hours
                    deviation_kwh = sorted((0.0, metered_kwh, kwh))[1] - kwh
                    retail = account.import_price if deviation_kwh > 0 else account.export_price
                    figures += [metered_kwh, deviation_kwh, deviation_kwh * float(retail[step])]
                cells = [round(figure, 6) + 0.0 for figure in figures]
                yield [iso(session.edges_s[step]), name, *cells, *[""] * (len(HEADER) - 2 - len(cells))]


class Books:
    """A JSON file for each deal, and beside it the statement as CSV."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if not os.access(folder, os.W_OK):
                raise PermissionError(0, "Permission denied")
        except OSError as error:
            raise InputError(
                f"it cannot be used: {error.strerror}", "Give another --state-dir.", folder
            ) from None

    def since(self, time_s: float) -> list[Record]:
        """The deals that start at this time or later, oldest first."""
        records = []
        for path in sorted(self._folder.glob("deal-*.json")):
            if path.stem >= _stem(time_s):
                try:
                    records.append(Record.model_validate_json(path.read_bytes()))
                except (OSError, ValueError):
                    raise InputError(
                        "this deal cannot be read", "Restore it, or move it away.", path
                    ) from None
        return records

    def keep(self, record: Record) -> None:
        statement = io.StringIO()
        write_csv(statement, [HEADER, *record.statement()])
        for suffix, text in (("csv", statement.getvalue()), ("json", record.model_dump_json())):
            draft = self._folder / "draft"
            with draft.open("w", encoding="utf-8") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._folder / f"{_stem(record.session.start_s)}.{suffix}")


def _stem(time_s: float) -> str:
    return f"deal-{datetime.fromtimestamp(time_s, UTC):%Y%m%dT%H%MZ}"
