"""The coordinator's books: each deal, the meter readings since, and what they come to."""

import io
import os
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path

from controller.market.bids import Array
from controller.market.messages import Contract, Message, Session
from controller.runtime.export import write_csv
from controller.series.timegrid import iso
from controller.site.errors import InputError

FIGURES = (
    *("bought_kwh", "price", "payment", "fee", "make_whole"),
    *("metered_kwh", "deviation_kwh", "deviation_cost"),
)


class Account(Message):
    contract: Contract
    import_price: Array
    export_price: Array
    metered_kw: list[float | None]

    def unread(self, time_s: float) -> bool:
        """Say whether a step with a trade has ended and has no reading."""
        ends_s = self.contract.session.edges_s[1:]
        steps = zip(ends_s, self.contract.kw, self.metered_kw, strict=True)
        return any(end_s <= time_s and kw and metered_kw is None for end_s, kw, metered_kw in steps)

    def entries(self) -> Iterator[tuple[float, dict[str, float]]]:
        """Yield the statement's figures, each with its time. A trade stands whatever the meter shows."""
        contract, session = self.contract, self.contract.session
        if contract.make_whole:
            yield (
                session.start_s,
                {"bought_kwh": 0, "payment": 0, "fee": 0, "make_whole": contract.make_whole},
            )
        for step in contract.kw.nonzero()[0].tolist():
            kwh, price = contract.kw[step] * session.hours[step], contract.price[step]
            fee = max(kwh, 0) * session.fee_per_kwh
            agreed = {"bought_kwh": kwh, "price": price, "payment": kwh * price, "fee": fee, "make_whole": 0}
            yield session.edges_s[step], agreed | self._deviation(step, kwh)

    def _deviation(self, step: int, bought_kwh: float) -> dict[str, float]:
        """Return the part of a trade that the meter does not confirm, at the retailer's price."""
        if (metered_kw := self.metered_kw[step]) is None:
            return {}
        metered_kwh = metered_kw * self.contract.session.hours[step]
        borne_out_kwh = min(max(metered_kwh, min(bought_kwh, 0)), max(bought_kwh, 0))
        kwh = borne_out_kwh - bought_kwh
        price = self.import_price[step] if kwh > 0 else self.export_price[step]
        return {"metered_kwh": metered_kwh, "deviation_kwh": kwh, "deviation_cost": kwh * price}


class Record(Message):
    session: Session
    accounts: dict[str, Account]
    left_out: dict[str, str]

    def statement(self) -> Iterator[Sequence[object]]:
        yield ("time", "member", *FIGURES)
        for name, account in self.accounts.items():
            for time_s, figures in account.entries():
                cells = (round(float(figures[key]), 6) + 0.0 if key in figures else "" for key in FIGURES)
                yield (iso(time_s), name, *cells)


class SettlementStore:
    """A JSON file for each deal, and beside it the statement as CSV."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if not os.access(folder, os.W_OK):
                raise PermissionError(0, "Permission denied")
        except OSError as error:
            cause = f"it cannot be used: {error.strerror}"
            raise InputError(cause, "give another --state-dir", folder) from None

    def since(self, time_s: float) -> list[Record]:
        """Return the deals that start at this time or later, oldest first."""
        paths = sorted(self._folder.glob("deal-*.json"))
        return [_read(path) for path in paths if path.stem >= _stem(time_s)]

    def keep(self, record: Record) -> None:
        statement = io.StringIO()
        write_csv(statement, record.statement())
        for suffix, text in (("csv", statement.getvalue()), ("json", record.model_dump_json())):
            draft = self._folder / "draft"
            with draft.open("w", encoding="utf-8") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._folder / f"{_stem(record.session.start_s)}.{suffix}")


def _read(path: Path) -> Record:
    try:
        return Record.model_validate_json(path.read_bytes())
    except (OSError, ValueError):
        raise InputError("this deal cannot be read", "restore it, or move it away", path) from None


def _stem(time_s: float) -> str:
    return f"deal-{datetime.fromtimestamp(time_s, UTC):%Y%m%dT%H%MZ}"
