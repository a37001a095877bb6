"""Finds the profiles whose identity registers fit the device at one address. It only reads."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from drivers.driver import DeviceError, Unreachable
from drivers.marks import Mark
from drivers.modbus.arbitration import Priority
from drivers.modbus.link import Link
from drivers.modbus.registers import unpack
from drivers.modbus.requests import read_request, words_of
from drivers.points import Table
from drivers.profile import Profile
from drivers.profile_loader import profile_files, sample_profile

HURRIED_S = 0.6
"""The timeout once a unit has proved silent."""
MOST_SILENCES = 2
"""A unit that has never answered is given up after this many requests."""


class Match(NamedTuple):
    name: str
    profile: Profile
    unit: int


def known_profiles(folder: Path | None = None) -> dict[str, Profile]:
    """Return the profiles that have identity registers, those with the most first."""
    files = {name: file for name, file in profile_files(folder).items() if b"identity:" in file.read_bytes()}
    profiles = {name: sample_profile(file) for name, file in files.items()}
    ordered = sorted(profiles.items(), key=lambda each: -len(each[1].identity))
    return {name: profile for name, profile in ordered if profile.identity}


class Identifier:
    def __init__(self, link: Link, is_hurried: bool) -> None:
        self._link, self._is_hurried = link, is_hurried
        self._words: dict[tuple[int, Table, int, int], Sequence[int] | None] = {}
        self._silences: dict[int, int] = {}
        self.answering: set[int] = set()
        """The units that have answered anything, be it a refusal."""

    async def matches(self, profiles: Mapping[str, Profile], unit: int | None) -> list[Match]:
        """Try each profile at the unit, or without one at the profile's usual unit and at 1."""
        found: list[Match] = []
        for name, profile, at in _candidates(profiles, unit):
            if all(name != each.name for each in found) and await self._fits(profile.identity, at):
                found.append(Match(name, profile, at))
        return found

    async def _fits(self, marks: Sequence[Mark], unit: int) -> bool:
        for mark in marks:
            key = unit if mark.unit is None else mark.unit, mark.table, mark.address or 0, mark.size
            if key not in self._words:
                self._words[key] = await self._read(*key)
            if (words := self._words[key]) is None or not mark.fits(unpack(mark, words)):
                return False
        return True

    async def _read(self, unit: int, table: Table, address: int, size: int) -> Sequence[int] | None:
        if unit not in self.answering and self._silences.get(unit, 0) >= MOST_SILENCES:
            return None
        timeout_s = HURRIED_S if self._is_hurried or self._silences else self._link.endpoint.timeout_s
        try:
            reply = await self._link.request(
                unit, read_request(table, address, size), Priority.READ, timeout_s
            )
        except Unreachable:
            self._silences[unit] = self._silences.get(unit, 0) + 1
            return None
        except DeviceError:
            reply = None
        self.answering.add(unit)
        return None if reply is None else words_of(reply, size)


def _candidates(profiles: Mapping[str, Profile], unit: int | None) -> Iterator[tuple[str, Profile, int]]:
    for name, profile in profiles.items():
        for at in dict.fromkeys((profile.unit, 1) if unit is None else (unit,)):
            yield name, profile, at
