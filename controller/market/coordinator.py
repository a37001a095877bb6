"""Clears each day over MQTT, and settles it from the members' meters."""

import asyncio
import logging
import secrets
import time
from collections.abc import Callable
from datetime import datetime, timedelta
from math import inf
from pathlib import Path

import numpy as np

from controller.market.auction import Auction, rounds_for
from controller.market.bids import Entry, NoAnswerError
from controller.market.clearing import Deal, clear_market
from controller.market.messages import Contract, Session
from controller.market.remote import RemoteMember, RpcChannel
from controller.market.settlement import Account, Record, SettlementStore
from controller.series.timegrid import iso
from controller.site.market import Coordinator
from controller.site.times import midnight_s
from drivers.mqtt.connection import MqttConnection

RETRY_S = 300.0
READING_DELAY_S = 120.0
"""How long after a step its reading is in the member's history."""
SETTLING_S = 9 * 86400.0
"""The time from a deal's start until the members no longer keep its readings."""

log = logging.getLogger(__name__)


class Market:
    def __init__(
        self, settings: Coordinator, fee_per_kwh: float, folder: Path, clock: Callable[[], float] = time.time
    ) -> None:
        self._settings, self._fee_per_kwh, self._clock = settings, fee_per_kwh, clock
        self._books = SettlementStore(folder)
        self.records = self._books.since(clock() - SETTLING_S)
        self.broker = MqttConnection(settings.mqtt, on_connect=self._send_contracts)
        self._lines = {name: RpcChannel(self.broker, settings, name) for name in settings.members}

    async def run(self) -> None:
        """Clear and settle each day, until it is cancelled."""
        await self.broker.start()
        due, tried_s = None, -inf
        try:
            while True:
                session = self.next_session()
                if (session and session.end_s != due) or time.monotonic() - tried_s >= RETRY_S:
                    due, tried_s = session and session.end_s, time.monotonic()
                    await self._work(session)
                await asyncio.sleep(1.0)
        finally:
            for line in self._lines.values():
                line.closed = True
            await self.broker.stop()

    def next_session(self) -> Session | None:
        """Return the uncleared steps up to the end of today, or after `clear_at` up to that of tomorrow."""
        settings, time_s, step_s = self._settings, self._clock(), self._settings.step_min * 60
        local = datetime.fromtimestamp(time_s, settings.timezone)
        last_day = local.date() + timedelta(days=1 + (local.time() >= settings.clear_at))
        end_s = int(midnight_s(last_day, settings.timezone))
        earliest_s = max([time_s + settings.notice_s, *(record.session.end_s for record in self.records)])
        if (steps := int((end_s - earliest_s) // step_s)) < 1:
            return None
        return Session(
            id=secrets.token_hex(8),
            start_s=end_s - steps * step_s,
            step_s=step_s,
            steps=steps,
            currency=settings.currency,
            fee_per_kwh=self._fee_per_kwh,
        )

    async def clear(self, session: Session) -> Record | None:
        """Clear a session. Nothing binds anyone until the deal is on disk."""
        members = {name: RemoteMember(line, session) for name, line in self._lines.items()}
        answers = await asyncio.gather(
            *(member.enter() for member in members.values()), return_exceptions=True
        )
        entries = {name: each for name, each in zip(members, answers, strict=True) if isinstance(each, Entry)}
        present = {name: members[name] for name in entries}
        auction = Auction(present, entries, session.hours, self._fee_per_kwh)
        for name, answer in zip(members, answers, strict=True):
            if isinstance(answer, BaseException):
                auction.leave_out(name, answer)
        deal = await asyncio.to_thread(self._bargain, auction, session) if len(entries) > 1 else None
        if deal is None or len(deal.awards) < 2 or self._clock() > session.start_s:
            log.warning("No deal from %s: too few members answered in time", iso(session.start_s))
            return None
        accounts = {name: _account(session, deal, name, entries[name]) for name in deal.awards}
        record = Record(session=session, accounts=accounts, left_out=auction.left_out)
        self._books.keep(record)
        self.records.append(record)
        self._send_contracts()
        kwh = sum(account.contract.kw.clip(min=0) @ session.hours for account in accounts.values())
        log.info("%d members trade %.1f kWh from %s", len(accounts), kwh, iso(session.start_s))
        return record

    async def settle(self) -> None:
        """Ask for the meter readings that are due. One that has been stored is never changed."""
        time_s = self._clock() - READING_DELAY_S
        self.records = [record for record in self.records if record.session.start_s > time_s - SETTLING_S]
        silent: set[str] = set()
        for record in self.records:
            unread = [name for name, account in record.accounts.items() if account.unread(time_s)]
            asked = [name for name in unread if name in self._lines.keys() - silent]
            answered = await asyncio.gather(*(self._read(record, name, time_s) for name in asked))
            silent |= {name for name, has in zip(asked, answered, strict=True) if not has}
            if any(answered):
                self._books.keep(record)

    async def _work(self, session: Session | None) -> None:
        try:
            if session:
                await self.clear(session)
            self._send_contracts()
            await self.settle()
        except OSError as error:
            log.error("The books cannot be written: %s", error)

    def _bargain(self, auction: Auction, session: Session) -> Deal | None:
        # The last quarter of the time is for consent and for the members' new plans.
        until_s, rounds = (self._clock() + 3 * session.start_s) / 4, self._settings.rounds
        rounds = rounds_for(len(auction.members), session.steps) if rounds is None else rounds
        auction.run(rounds, go_on=lambda: self._clock() < until_s)
        return clear_market(auction)

    async def _read(self, record: Record, name: str, time_s: float) -> bool:
        try:
            readings = await self._lines[name].ask(record.session, "readings")
        except NoAnswerError as reason:
            log.warning("No readings from %s: %s", name, reason)
            return False
        metered_kw, ends_s = record.accounts[name].metered_kw, record.session.edges_s[1:]
        for step, reading in enumerate(readings if len(readings) == len(metered_kw) else ()):
            if metered_kw[step] is None and ends_s[step] <= time_s:
                metered_kw[step] = reading
        return True

    def _send_contracts(self) -> None:
        latest = {name: each.contract for record in self.records for name, each in record.accounts.items()}
        for name in latest.keys() & self._lines.keys():
            topic = f"{self._lines[name].topic}/contract"
            self.broker.publish(topic, latest[name].model_dump_json(), retain=True)


def _account(session: Session, deal: Deal, name: str, entry: Entry) -> Account:
    contract = Contract(
        session=session,
        kw=deal.awards[name].kw["power"],
        price=np.nan_to_num(deal.prices["power"]),
        fee=deal.fees[name],
        make_whole=deal.make_whole[name],
    )
    terms = entry.terms["power"]
    return Account(
        contract=contract,
        import_price=terms.high_price,
        export_price=terms.low_price,
        metered_kw=[None] * session.steps,
    )
