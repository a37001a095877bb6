"""What must hold on any network, with any number of equal assets on one limit."""

import random

import pytest
from pytest import approx

from tests.control.networks import Network, random_network

SEEDS = range(14)
HOLDS = 0.01


def options(seed, circuits):
    chance = random.Random(-seed)
    return {
        "lag": chance.randint(0, 2),
        "signed": chance.random() < 0.5,
        "meters": [it for it in circuits if chance.random() < 0.4],
    }


def groups_kw(network):
    return [network.total_kw(f"group{group}") for group in range(4)]


@pytest.mark.parametrize("seed", SEEDS)
def test_no_row_stays_broken_while_anything_can_give_way(seed):
    grid, circuits, assets = random_network(seed)
    network, chance = Network(grid, circuits, assets, **options(seed, circuits)), random.Random(seed)
    for _ in range(3):
        assert max(network.run(24)[14:]) < HOLDS
        for name, (sort, kw, *_) in assets.items():
            if sort in ("fixed", "switched", "limited", "pv"):
                network.kw[name] = kw * chance.uniform(0.2, 1.2)
    assert all(key.startswith("target:") for key in network.decision.alarms)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_order_of_the_site_file_changes_nothing(seed):
    grid, circuits, assets = random_network(100 + seed)
    shuffled = dict(random.Random(seed).sample(sorted(assets.items()), len(assets)))
    one, other = Network(grid, circuits, assets), Network(grid, dict(reversed(circuits.items())), shuffled)
    one.run(8), other.run(8)
    assert one.flows_kw == approx(other.flows_kw, abs=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_splitting_an_asset_in_two_changes_no_total_by_more_than_one_switch(seed):
    grid, circuits, assets = random_network(200 + seed, ("switched", "limited", "heater", "battery", "pv"))
    sort, kw, *place = assets["group0_0"]
    halves = dict.fromkeys(("group0_0", "group0_0b"), (sort, kw / 2, *place))
    whole, split = Network(grid, circuits, assets), Network(grid, circuits, assets | halves)
    whole.run(16), split.run(16)
    switch_kw = max((kw for sort, kw, *_ in assets.values() if sort in ("switched", "heater")), default=0)
    assert split.total_kw() == approx(whole.total_kw(), abs=switch_kw + 0.05)
    if not switch_kw:
        assert groups_kw(split) == approx(groups_kw(whole), abs=0.05)


@pytest.mark.parametrize("seed", SEEDS)
def test_after_a_disturbance_the_site_returns_to_where_it_was(seed):
    grid, circuits, assets = random_network(300 + seed)
    network = Network(grid, circuits, assets)
    network.run(26, tick_s=5)
    before_kw, calm_kw = network.total_kw(), dict(network.kw)
    network.kw["base_a"] += 4
    network.kw["base_grid"] += 6
    network.run(4, tick_s=5)
    network.kw = calm_kw
    network.run(30, tick_s=5)
    assert network.total_kw() == approx(before_kw, abs=0.1)
