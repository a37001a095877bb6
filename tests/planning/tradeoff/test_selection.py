"""Choosing and measuring points, on the papers' tables and on shapes worked out on paper."""

import re

import numpy as np
import pytest
from pytest import approx

from controller.planning.tradeoff.selection import (
    choose,
    distance,
    efficient,
    evenly,
    hypervolume,
    memberships,
)
from controller.site.planning import Preference

LINE = np.array([[0.0, 4], [1, 3], [2, 2], [3, 1], [4, 0]])


@pytest.mark.parametrize(
    ("table", "by_min_max", "weakest", "by_sum"),
    [(3, 13, 0.6316, 13), (4, 16, 0.7416, 14), (5, 16, 0.7687, 16)],
)
def test_the_rules_pick_the_rows_of_mousavis_tables(shared, table, by_min_max, weakest, by_sum):
    text = (shared / "papers/mousavi-2024-chp-stochastic.txt").read_text(encoding="utf-8")
    rows = re.findall(r"^\d+((?:\t[\d.]+){5})$", text[text.index(f"Table {table}. Pareto") :], re.MULTILINE)
    printed = np.array([row.split() for row in rows[:20]], dtype=float)
    points = printed[:, :2]
    assert memberships(points) == approx(printed[:, 2:4], abs=1e-4)
    assert choose(points, Preference()) + 1 == by_min_max
    assert memberships(points)[by_min_max - 1].min() == approx(weakest, abs=5e-5)
    assert choose(points, Preference(rule="weighted_sum")) + 1 == by_sum


@pytest.mark.parametrize(
    ("rule", "weight", "row"),
    [
        ("min_max", 0.5, 2),
        ("min_max", 0.75, 3),
        ("min_max", 0, 0),
        ("min_max", 1, 4),
        ("weighted_sum", 0.5, 2),
        ("weighted_sum", 0.6, 4),
        ("weighted_sum", 0.4, 0),
    ],
)
def test_the_weight_moves_the_choice(rule, weight, row):
    assert choose(LINE, Preference(rule=rule, emission_weight=weight)) == row


def test_one_point_is_chosen_and_of_two_the_cheaper():
    assert choose(LINE[:1], Preference()) == choose(LINE[[0, 4]], Preference()) == 0


def test_dominated_and_repeated_points_are_dropped():
    points = np.array([[3, 1], [1, 9], [1 + 1e-9, 5], [2, 5 - 1e-9], [3, 1], [4, 2], [-1, 20]])
    assert efficient(points) == [6, 2, 0]


def test_thinning_keeps_the_ends_and_an_even_spread():
    along = np.array([0, 0.1, 0.2, 2, 3.9, 4])
    assert evenly(np.column_stack([along, 4 - along]), 3) == [0, 3, 5]


def test_hypervolume_and_distance():
    ends = LINE[[0, 4]]
    assert hypervolume(ends, ends) == approx(0.21)
    assert hypervolume(LINE[[2]], ends) == approx(0.36)
    assert hypervolume(LINE[[2]] + 9, ends) == 0
    assert distance(LINE, LINE) == 0
    assert distance(ends + np.array([1, 0]), ends) == approx(0.25)
