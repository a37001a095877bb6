import pytest

from drivers.ocpp.verification import Verifier
from tests.drivers.ocpp import chargers


@pytest.fixture(autouse=True)
def quick_upkeep(monkeypatch):
    """Shorten the waits between rounds of upkeep, and count the rounds for `chargers.upkeep`."""
    check = Verifier.check

    async def counted(self, session):
        await check(self, session)
        chargers.ROUNDS[0] += 1

    monkeypatch.setattr(Verifier, "check", counted)
    monkeypatch.setattr("drivers.ocpp.session.UPKEEP_S", 0.005)
    monkeypatch.setattr("drivers.simulators.ocpp.charge_point.REDIAL_S", 0.02)
    monkeypatch.setattr("drivers.ocpp.rpc.RESPONSE_S", 30)
