"""The process in which a daemon works out its bids. It lives for one clearing."""

from dataclasses import replace
from pathlib import Path

from controller.market.bidder import Bidder
from controller.market.messages import Answer, Question
from controller.runtime.planmaker import PlanMaker
from controller.runtime.request import PlanRequest
from controller.runtime.worker import serve
from controller.series.source import SeriesSource
from controller.site.model import Site


class BidWorker:
    def __init__(self, site: Site, cache_dir: Path) -> None:
        self._maker = PlanMaker(site, SeriesSource(site, cache_dir), "stochastic")

    def __call__(self, asked: tuple[Question, PlanRequest | None]) -> Answer:
        question, request = asked
        if request:
            problem, plan = self._maker.make(request)
            # Bids compare costs, so every schedule must leave the stores alike.
            problem = replace(problem, rolling=False, shared_until_s=None, previous=plan, fast=True)
            first_step = len(request.grid) - question.session.steps
            self._bidder = Bidder(problem, question.session.fee_per_kwh, first_step=first_step)
            return Answer(id=question.id, entry=self._bidder.entry())
        if question.asks == "bid" and question.call:
            return Answer(id=question.id, bid=self._bidder.bid(question.call))
        if question.asks == "consent" and question.award:
            return Answer(id=question.id, consent=self._bidder.consent(question.award))
        raise ValueError("the question is incomplete")


if __name__ == "__main__":
    serve(BidWorker)
