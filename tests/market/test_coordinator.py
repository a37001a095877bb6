"""The coordinator on Mosquitto, against members that fail in every way."""

import asyncio
import json
from datetime import datetime
from functools import partial

import pytest

from controller.market.bidder import Bidder
from controller.market.coordinator import Market
from controller.market.messages import Answer, Question
from controller.planning.single_plan import problem_of
from controller.site.errors import InputError
from controller.site.loading import site_from_data
from controller.site.market import Coordinator
from drivers.mqtt.connection import MqttConnection
from tests.field.rig import Broker
from tests.market.homes import grid, site

NOW_S = datetime.fromisoformat("2024-04-15T21:30+01:00").timestamp()
ASSETS = {
    "sun": {"type": "pv", "rated_kw": 5, "available_kw": 5},
    "flat": {"type": "load", "demand_kw": 2},
    "odd": {"type": "load", "demand_kw": 1},
}


def settings(port=1, **more):
    given = {"mqtt": {"host": "127.0.0.1", "port": port}, "members": [*ASSETS], "timezone": "Europe/London"}
    return Coordinator(**given | {"step_min": 60, "clear_at": "23:00", "rounds": 3, "reply_s": 8} | more)


def with_orders(answer, **changes):
    answer["bid"]["orders"]["power"] |= changes
    return answer


FAULTS = {
    "silent": ("entry", lambda _: None, "no answer"),
    "late": ("bid", lambda answer: answer | {"id": "an earlier one"}, "no answer"),
    "garbled": ("bid", lambda _: "{", "malformed"),
    "not-a-number": ("bid", partial(with_orders, price=[[float("nan"), 1]]), "malformed"),
    "text": ("bid", partial(with_orders, kw=[["1", "1"]]), "malformed"),
    "short": ("bid", partial(with_orders, kw=[[1]], price=[[1]]), "do not fit"),
    "huge": ("bid", partial(with_orders, kw=[[900, 1]]), "exceed its connection"),
    "restarted": ("consent", lambda answer: {"id": answer["id"], "refusal": "gone"}, "gives no consent"),
    "stubborn": ("consent", lambda answer: answer | {"consent": {"most_payment": None}}, "refuses"),
}


@pytest.fixture(scope="module")
def port(tmp_path_factory):
    broker = Broker(tmp_path_factory.mktemp("broker"))
    broker.start()
    yield broker.port
    broker.stop()


async def clear(market, endpoint, faulty, at, spoil):
    broker = MqttConnection(endpoint)

    def answer(name, bidder, message):
        question = Question.model_validate_json(message.payload)
        arguments = [each for each in (question.call, question.award) if each]
        reply = Answer(id=question.id, **{question.asks: getattr(bidder, question.asks)(*arguments)})
        reply = json.loads(reply.model_dump_json())
        if reply := spoil(reply) if name in faulty and question.asks == at else reply:
            broker.publish(f"emsd/market/from/{name}/answer", json.dumps(reply))

    for name, asset in ASSETS.items():
        bidder = Bidder(problem_of(site_from_data(site(name, {"grid": grid(), name: asset}, 2))), 0.0)
        broker.subscribe(f"emsd/market/to/{name}/question", partial(answer, name, bidder))
    for each in (broker, market.broker):
        await each.start()
        assert await each.wait_connected(60)
        await each.round_trip(60)
    record = await market.clear(market.next_session())
    await asyncio.gather(broker.stop(), market.broker.stop())
    return record


@pytest.mark.parametrize("fault", FAULTS)
def test_the_others_trade_without_a_faulty_member(port, tmp_path, fault):
    at, spoil, reason = FAULTS[fault]
    market = Market(settings(port), 0.0, tmp_path, lambda: NOW_S)
    record = asyncio.run(clear(market, settings(port).mqtt, {"odd"}, at, spoil))
    assert reason in record.left_out["odd"]
    assert {name: each.contract.kw.tolist() for name, each in record.accounts.items()} == {
        "sun": [-2, -2],
        "flat": [2, 2],
    }
    assert Market(settings(port), 0.0, tmp_path, lambda: NOW_S).next_session() is None


def test_one_member_alone_makes_no_deal(port, tmp_path):
    market = Market(settings(port), 0.0, tmp_path, lambda: NOW_S)
    assert asyncio.run(clear(market, settings(port).mqtt, {"odd", "flat"}, *FAULTS["garbled"][:2])) is None
    assert market.next_session().steps == 2


def test_a_deal_that_comes_after_its_first_step_has_begun_is_dropped(port, tmp_path):
    times_s = [NOW_S]

    def dawdle(answer):
        times_s.append(NOW_S + 3600)
        return answer

    market = Market(settings(port), 0.0, tmp_path, lambda: times_s[-1])
    assert asyncio.run(clear(market, settings(port).mqtt, {"odd"}, "consent", dawdle)) is None
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("now", "first", "steps"),
    [
        ("2024-04-15T09:50+01:00", "2024-04-15T11:00+01:00", 13),
        ("2024-04-15T14:30+01:00", "2024-04-15T15:00+01:00", 9 + 24),
        ("2024-03-30T23:00+00:00", "2024-03-31T00:00+00:00", 23),
    ],
)
def test_a_session_gives_notice_and_ends_at_local_midnight(tmp_path, now, first, steps):
    market = Market(settings(clear_at="14:30"), 0.0, tmp_path, datetime.fromisoformat(now).timestamp)
    session = market.next_session()
    assert (session.start_s, session.steps) == (datetime.fromisoformat(first).timestamp(), steps)


def test_damaged_books_are_not_passed_over(tmp_path):
    (tmp_path / "deal-20240415T0000Z.json").write_text("{")
    with pytest.raises(InputError, match="this deal cannot be read"):
        Market(settings(), 0.0, tmp_path, lambda: NOW_S)
