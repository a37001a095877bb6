"""A member as the coordinator sees it: at the far end of a broker, and not to be trusted."""

import asyncio
import secrets
import time
from typing import Any

from controller.market.bids import MOST_ORDERS, Award, Bid, BidRequest, Consent, Entry, NoAnswerError
from controller.market.messages import Answer, Question, Session, decoded
from controller.site.errors import quoted
from controller.site.market import Coordinator
from drivers.mqtt.connection import Message, MqttConnection

REPEAT_S = 3.0


class RpcChannel:
    """Questions to one member, one at a time."""

    def __init__(self, broker: MqttConnection, settings: Coordinator, name: str) -> None:
        self._broker, self._reply_s = broker, settings.reply_s
        self.topic = f"{settings.prefix}/to/{name}"
        self._open: tuple[str, asyncio.Future[Answer | str]] | None = None
        self.closed = False
        broker.subscribe(f"{settings.prefix}/from/{name}/answer", self._on_answer)

    async def ask(self, session: Session, asks: str, **more: object) -> Any:
        """Put a question to the member, and return the part of the answer that was asked for."""
        question = Question.model_validate(
            {"id": secrets.token_hex(8), "session": session, "asks": asks, **more}
        )
        reply: asyncio.Future[Answer | str] = asyncio.get_running_loop().create_future()
        self._open, until_s = (question.id, reply), time.monotonic() + self._reply_s
        while not reply.done():
            if (left_s := until_s - time.monotonic()) <= 0 or self.closed:
                raise NoAnswerError(self._broker.problem or f"no answer within {self._reply_s:g} s")
            self._broker.publish(f"{self.topic}/question", question.model_dump_json(exclude_none=True))
            await asyncio.wait([reply], timeout=min(REPEAT_S, left_s))
        if isinstance(answer := reply.result(), str):
            raise NoAnswerError(f"its answer is malformed: {answer}")
        if (part := getattr(answer, asks)) is None:
            raise NoAnswerError(f"it gives no {asks}: {quoted(answer.refusal, 200)}")
        return part

    def _on_answer(self, message: Message) -> None:
        if self._open is None or self._open[1].done() or message.retained:
            return
        question_id, reply = self._open
        try:
            if (answer := decoded(Answer, message.payload)).id == question_id:
                reply.set_result(answer)
        except ValueError as error:
            reply.set_result(str(error))


class RemoteMember:
    """`bid` and `consent` block, so the auction runs on a thread beside the event loop."""

    def __init__(self, line: RpcChannel, session: Session) -> None:
        self._line, self._session, self._loop = line, session, asyncio.get_running_loop()
        self._most_kw = 0.0

    async def enter(self) -> Entry:
        entry: Entry = await self._line.ask(self._session, "entry")
        terms = entry.terms.get("power")
        if not terms or len(entry.terms) > 1 or not (terms.most_kw > 0 and terms.usual_kw >= 0):
            raise NoAnswerError("its terms are not for power")
        if not terms.low_price.shape == terms.high_price.shape == (self._session.steps,):
            raise NoAnswerError("its terms have not one price for each step")
        self._most_kw = terms.most_kw
        self._vet(entry.bid)
        return entry

    def bid(self, call: BidRequest) -> Bid:
        return self._vet(self._ask("bid", call=call))

    def consent(self, award: Award) -> Consent:
        consent: Consent = self._ask("consent", award=award)
        return consent

    def _ask(self, asks: str, **more: object) -> Any:
        asking = self._line.ask(self._session, asks, **more)
        return asyncio.run_coroutine_threadsafe(asking, self._loop).result()

    def _vet(self, bid: Bid) -> Bid:
        if bid.orders.keys() != {"power"}:
            raise NoAnswerError("its bid is not for power")
        orders = bid.orders["power"]
        shape = orders.kw.shape
        if shape != orders.price.shape or shape[1:] != (self._session.steps,) or shape[0] > MOST_ORDERS:
            raise NoAnswerError("its orders do not fit the steps")
        if max(orders.most_bought_kw.max(), orders.most_sold_kw.max()) > self._most_kw + 1e-3:
            raise NoAnswerError("its orders exceed its connection")
        return bid
