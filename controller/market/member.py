"""A daemon's part in the live market. Whatever goes wrong here, the site stays on its own plan."""

import asyncio
import logging
import pickle
import sqlite3
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from controller.control.persistent_state import Delivery
from controller.market.bids import Array, Number
from controller.market.messages import Answer, Contract, Message, Question, Session, decoded
from controller.runtime.daemon import Daemon
from controller.runtime.planner_process import WORKER, PlannerProcess
from controller.runtime.request import PlanRequest, as_wired, rolling_grid
from controller.series.timegrid import TimeGrid
from controller.site.market import Membership
from drivers.mqtt import connection

BIDDER = (*WORKER[:-1], "controller.market.worker")
FARTHEST_S = 3 * 86400
IDLE_S = 4 * 3600.0
"""The bidding process is ended if the coordinator is silent for this long."""
OFFLINE_ALARM_S = 60.0
ANSWERS_KEPT = 8
LEAST_METERED = 0.8
"""The share of a step's minutes that make a reading."""

log = logging.getLogger(__name__)


class AcceptedAward(Message):
    """The last award that the site consented to. No other contract is taken up."""

    session: Session
    kw: Array
    most_payment: Number

    def covers(self, contract: Contract) -> bool:
        return (
            contract.session == self.session
            and np.allclose(contract.kw, self.kw)
            and contract.owed <= self.most_payment + 1e-6
        )


class MarketMember:
    def __init__(self, settings: Membership) -> None:
        self._to, self._from = (f"{settings.prefix}/{way}/{settings.member}" for way in ("to", "from"))
        self._broker = connection.MqttConnection(settings.mqtt)
        self._questions: asyncio.Queue[Question] = asyncio.Queue(4)
        self._answers: dict[str, str | None] = {}
        """The latest, by the question's id; None while it is worked on."""
        self._session: Session | None = None
        self._promise: AcceptedAward | None = None
        self._problem: str | None = None

    async def start(self, daemon: Daemon) -> None:
        self._daemon, self._online_s = daemon, daemon.clock.monotonic()
        self._bidder = PlannerProcess(as_wired(daemon.site, daemon.wiring), daemon.cache_dir, BIDDER)
        with suppress(ValueError, sqlite3.Error):
            kept = await asyncio.to_thread(daemon.store.archive.memo, "promise")
            self._promise = decoded(AcceptedAward, kept) if kept else None
        self._broker.subscribe(f"{self._to}/question", self._on_question)
        self._broker.subscribe(f"{self._to}/contract", self._on_contract)
        self._answering = asyncio.create_task(self._answer_all())
        await self._broker.start()

    async def stop(self) -> None:
        self._answering.cancel()
        await asyncio.gather(self._broker.stop(), self._bidder.stop())

    def problems(self) -> Mapping[str, str]:
        clock_s = self._daemon.clock.monotonic()
        if self._broker.connected:
            self._online_s = clock_s
        problem = self._broker.problem if clock_s - self._online_s > OFFLINE_ALARM_S else self._problem
        return {"market": f"the market: {problem}"} if problem else {}

    def _on_question(self, message: connection.Message) -> None:
        try:
            question = decoded(Question, message.payload)
        except ValueError as error:
            log.warning("A question from the market is ignored: %s", error)
            return
        if question.id in self._answers:
            if answer := self._answers[question.id]:
                self._broker.publish(f"{self._from}/answer", answer)
            return
        # One that cannot be answered yet will be asked again.
        is_early = question.asks == "entry" and self._daemon.mpc.plan is None
        if not (message.retained or is_early or self._questions.full()):
            self._answers = dict([*self._answers.items(), (question.id, None)][-ANSWERS_KEPT:])
            self._questions.put_nowait(question)

    async def _answer_all(self) -> None:
        while True:
            try:
                async with asyncio.timeout(IDLE_S):
                    question = await self._questions.get()
            except TimeoutError:
                await self._close_session()
                continue
            try:
                answer = await self._answer(question)
            except Exception as error:
                log.warning("The market gets no %s: %s", question.asks, error)
                answer = Answer(id=question.id, refusal=str(error)[:500])
            self._answers[question.id] = text = answer.model_dump_json(exclude_defaults=True)
            self._broker.publish(f"{self._from}/answer", text)

    async def _answer(self, question: Question) -> Answer:
        daemon, session, request = self._daemon, question.session, None
        if question.asks == "readings":
            readings = await asyncio.to_thread(_meter_readings, daemon, session)
            return Answer(id=question.id, readings=readings)
        if question.asks == "entry":
            request = self._request(session)
            await self._close_session()
            self._session, self._problem = session, None
        elif session != self._session:
            raise ValueError("it has not entered this clearing")
        answer: Answer = await self._bidder.ask((question, request), pickle.loads)
        if question.award and answer.consent and (most_payment := answer.consent.most_payment) is not None:
            kw = question.award.kw.get("power", 0 * session.hours)
            self._promise = AcceptedAward(session=session, kw=kw, most_payment=most_payment)
            daemon.store.remember("promise", self._promise.model_dump_json())
            daemon.store.commit()
        return answer

    def _request(self, session: Session) -> PlanRequest:
        """Return a request for a plan from now to the end of the session, whose steps are its last ones."""
        daemon, time_s = self._daemon, self._daemon.clock.time()
        if objection := self._objection(session, time_s):
            raise ValueError(objection)
        edges_s = rolling_grid(daemon.site, time_s, day_ahead=True).edges_s
        grid = TimeGrid(np.append(edges_s[edges_s < session.start_s], session.edges_s), daemon.site.timezone)
        return daemon.mpc.request(time_s, "the market", grid, day_ahead=True)

    def _objection(self, session: Session, time_s: float) -> str | None:
        daemon = self._daemon
        if daemon.dry_run:
            return "it is a dry run"
        if daemon.mpc.persistent.islanded:
            return "it is an island"
        if session.currency != daemon.site.currency:
            return f"it counts in {daemon.site.currency}"
        if session.start_s <= time_s or session.end_s > time_s + FARTHEST_S:
            return "by its clock the steps are past or days away"
        return "it has traded these steps already" if self._has_traded(session) else None

    def _has_traded(self, session: Session) -> bool:
        deliveries = self._daemon.mpc.persistent.deliveries
        return any(each.end_s > session.start_s and each.start_s < session.end_s for each in deliveries)

    def _on_contract(self, message: connection.Message) -> None:
        daemon, time_s = self._daemon, self._daemon.clock.time()
        try:
            contract = decoded(Contract, message.payload)
        except ValueError as error:
            log.warning("A contract from the market is ignored: %s", error)
            return
        session = contract.session
        if session == self._session:
            self._closing = asyncio.create_task(self._close_session())
        due = [each for each in deliveries_of(contract) if each.end_s > time_s]
        if not due or self._has_traded(session):
            return
        if not (self._promise and self._promise.covers(contract)):
            self._problem = "a contract that the site did not consent to is ignored"
            return
        persistent, self._problem = daemon.mpc.persistent, None
        persistent.deliveries = [each for each in persistent.deliveries if each.end_s > time_s] + due
        details = {"start_s": session.start_s, "end_s": session.end_s, "owed": contract.owed}
        daemon.recorder.note("action", time_s, "trade", {"actor": "market"} | details)
        daemon.recorder.save(daemon.mpc)
        daemon.mpc.ask("trades with neighbours")

    async def _close_session(self) -> None:
        self._session = None
        await self._bidder.stop()


def deliveries_of(contract: Contract) -> list[Delivery]:
    session = contract.session
    steps = zip(session.edges_s.tolist(), contract.kw.tolist(), contract.price.tolist(), strict=False)
    return [
        Delivery(start_s, start_s + session.step_s, kw, price + session.fee_per_kwh * (kw > 0))
        for start_s, kw, price in steps
        if kw
    ]


def _meter_readings(daemon: Daemon, session: Session) -> list[float | None]:
    minutes_kw: list[list[float]] = [[] for _ in range(session.steps)]
    for time_s, row in daemon.store.archive.history(60, session.start_s, session.end_s):
        if (power_kw := row.get(daemon.site.grid_name or "", {}).get("power_kw")) is not None:
            minutes_kw[int(time_s - session.start_s) // session.step_s].append(power_kw)
    least = LEAST_METERED * session.step_s / 60
    return [sum(values) / len(values) if len(values) >= least else None for values in minutes_kw]
