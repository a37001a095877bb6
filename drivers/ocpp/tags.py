"""Turns a card's id into a reading. Readings are numbers, and are shown and stored."""

from hashlib import sha256


def tag_number(id_tag: str) -> float:
    """Return 48 bits of a hash of the id, which a float holds exactly. OCPP ignores the case of ids."""
    return float(int.from_bytes(sha256(id_tag.casefold().encode(errors="replace")).digest()[:6]))
