"""Fixed and minimum charges. Both accrue with time, and a plan counts neither."""

from collections.abc import Iterator, Sequence

from controller.tariff.calendar import Calendar
from controller.tariff.charge import HOURS, Charge, Item, amount_of
from controller.tariff.standing import Standing


class Fixed(Charge):
    def __init__(self, name: str, calendar: Calendar, per_month: float, per_day: float) -> None:
        super().__init__(name, calendar)
        self._per_month, self._per_day = per_month, per_day

    def items(self, standing: Standing, above: Sequence[Item]) -> Iterator[Item]:
        for month in standing.months:
            start_s, end_s = self.calendar.span_of(month)
            whole = self._per_month + self._per_day * self.calendar.days_in(month)
            yield Item(
                self.name, month, whole * min(standing.total(month, HOURS) * 3600 / (end_s - start_s), 1)
            )


class Minimum(Fixed):
    """Makes up what the charges before it lack of an amount."""

    def items(self, standing: Standing, above: Sequence[Item]) -> Iterator[Item]:
        for least in super().items(standing, ()):
            due = amount_of(item for item in above if self.calendar.month_of(item.period) == least.period)
            if least.amount > due:
                yield least._replace(amount=least.amount - due)
