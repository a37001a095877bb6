"""What viewers, operators and drivers may do, and how the journal names them."""

import pytest

from controller.site.errors import InputError
from controller.web import throttling
from tests.support import wait_for
from tests.web.station import BEARER, OVERRIDE, TOKEN, Station, depot

USERS = {
    "owner": {"role": "viewer", "token": "look"},
    "night shift": {"role": "operator", "token": "steer"},
    "van 7": {"role": "driver", "token": "drive", "chargers": ["park.1"]},
}


def test_each_role_gets_what_it_may_and_the_journal_says_who_acted(tmp_path, monkeypatch):
    monkeypatch.setattr(throttling, "CPU_SHARE", 1.0)
    with Station(tmp_path, {"users": USERS, "proxy_names": ["ems.example"]}) as station:

        def statuses(token):
            client, headers = station.client, {"Authorization": f"Bearer {token}"}
            replies = (
                client.get("/api/status", headers=headers),
                client.post("/api/overrides", json=OVERRIDE, headers=headers),
                client.post("/api/cars", json={"asset": "park.1", "energy_kwh": 5}, headers=headers),
                client.post("/api/cars", json={"asset": "park.2", "energy_kwh": 5}, headers=headers),
            )
            return [reply.status_code for reply in replies]

        station.ready()
        assert statuses("guess") == [401] * 4
        assert statuses("look") == [200, 403, 403, 403]
        assert statuses("drive") == [403, 403, 200, 403]
        assert statuses("steer") == [200, 200, 200, 422]
        station.post("replan")
        trail = wait_for(lambda: len(it := station.get("/api/journal", headers=BEARER).json()) == 4 and it)
    assert [entry["details"]["actor"] for entry in trail] == [
        "HTTP from 127.0.0.1",
        *["night shift (operator), HTTP from 127.0.0.1"] * 2,
        "van 7 (driver), HTTP from 127.0.0.1",
    ]


@pytest.mark.parametrize(
    ("user", "words"),
    [
        ({"role": "viewer", "token": TOKEN}, "the same token"),
        ({"role": "driver", "token": "a"}, "has no charger"),
        ({"role": "viewer", "token": "a", "chargers": ["park"]}, "only a driver"),
        ({"role": "driver", "token": "a", "chargers": ["park.9"]}, "no charger 'park.9'"),
    ],
)
def test_a_user_who_cannot_be_meant_is_refused(user, words):
    with pytest.raises(InputError, match=words) as refusal:
        depot(5020, web={"token": TOKEN, "users": {"a": user}})
    assert TOKEN not in str(refusal.value)
