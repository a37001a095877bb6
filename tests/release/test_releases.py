"""What a release offered stays. `record.py` adds a release, and `offers.py` says how a record reads."""

import json

import pytest

from tests.release.offers import FOLDER, RELEASES, Offer, as_text, from_text, losses
from tests.release.state import remembered
from tests.release.survey import SURVEYS

INTENDED_CHANGES = {
    # The settling time is learned for each device, and a site that states one still gets it.
    ("0.1.0", "site_keys"): [
        "site > control > settle_s: default=4 became ['default=null', 'null', 'number']"
    ],
}
"""The only exceptions, by release and subject. Each must match exactly, so it excuses nothing else."""


@pytest.mark.parametrize("subject", SURVEYS)
def test_nothing_released_is_gone_or_changed_in_kind(subject, tmp_path):
    today = SURVEYS[subject](tmp_path)
    records = sorted(FOLDER.glob(f"*/{subject}.txt"))
    assert records
    for record in records:
        lost = losses(from_text(record.read_text(encoding="utf-8")), today)
        intended = INTENDED_CHANGES.get((record.parent.name, subject), [])
        assert lost == intended, "\n".join([f"since {record.parent.name}:", *lost])


def cut_to(recorded, today):
    """Without the keys that were added since."""
    if isinstance(recorded, dict) and isinstance(today, dict):
        return {key: cut_to(part, today[key]) for key, part in recorded.items() if key in today}
    if isinstance(recorded, list) and isinstance(today, list) and len(recorded) == len(today):
        return list(map(cut_to, recorded, today))
    return today


@pytest.mark.parametrize("release", RELEASES)
def test_the_daemon_opens_a_released_state_whole(release, tmp_path):
    recorded = json.loads((FOLDER / release / "state.json").read_text(encoding="utf-8"))
    today = remembered(tmp_path, (FOLDER / release / "state.sql").read_text(encoding="utf-8"))
    assert cut_to(recorded, today) == recorded


def section(required=("size",), **changes):
    keys = {"size": {"type": "integer"}, "mode": {"enum": ["a", "b"], "default": "a"}} | changes
    offer, schema = Offer(), {"properties": {k: v for k, v in keys.items() if v}, "required": required}
    offer.schema(("site",), schema, schema)
    return offer


@pytest.mark.parametrize(
    ("today", "lost"),
    [
        (section(more={"type": "string"}), None),
        (section(required=()), None),
        (section(size={"anyOf": [{"type": "number"}, {"type": "array"}]}), None),
        (section(mode={"type": "string", "default": "a"}), None),
        (section(more={"properties": {"x": {}}, "required": ["x"]}), None),
        (section(mode=None), "site > mode: gone"),
        (section(size={"type": "string"}), "site > size: integer became"),
        (section(mode={"enum": ["a"], "default": "a"}), 'site > mode: is="b" became'),
        (section(mode={"enum": ["a", "b"], "default": "b"}), 'site > mode: default="a" became'),
        (section(("size", "mode")), "site > mode: newly required"),
        (section(("size", "more"), more={"type": "string"}), "site > more: newly required"),
    ],
)
def test_a_gain_passes_and_a_loss_is_named(today, lost):
    found = losses(from_text(as_text(section())), today)
    assert [line[: len(lost or "")] for line in found] == ([lost] if lost else [])


def test_a_branch_that_is_stored_once_is_read_in_each_place():
    offer, part = Offer(), {"a": 1, "b": [True], "c": {"d": "text"}}
    offer.document(("reply",), {"first": part, "second": part})
    assert "same as reply > first" in as_text(offer)
    assert from_text(as_text(offer)) == offer
