"""What a device is recognised by."""

from typing import Self

from pydantic import model_validator

from drivers.points import Location, Raw


class Mark(Location):
    """What a register must hold for a device, or a part of it, to be recognised."""

    starts_with: tuple[str, ...] = ()
    """One of these texts, in any case."""
    contains: tuple[str, ...] = ()
    lacks: tuple[str, ...] = ()
    one_of: tuple[float, ...] = ()

    @property
    def example(self) -> Raw:
        """Return a raw value that fits."""
        if self.type == "string":
            return "".join((*self.starts_with[:1], *self.contains[:1]))
        value = next(each for each in (*self.one_of, self.min, self.max, 0.0) if each is not None)
        return (value - self.offset) / self.scale

    def fits(self, raw: Raw) -> bool:
        if isinstance(raw, str):
            text = raw.casefold()
            return (
                text.startswith(tuple(each.casefold() for each in self.starts_with) or "")
                and any(each.casefold() in text for each in self.contains or ("",))
                and not any(each.casefold() in text for each in self.lacks)
            )
        if self.bits:
            raw = (int(raw) & self.mask) >> self.bits[0]
        value = raw * self.scale + self.offset
        is_within = (self.min is None or value >= self.min) and (self.max is None or value <= self.max)
        return is_within and (not self.one_of or value in self.one_of)

    @model_validator(mode="after")
    def _can_fail(self) -> Self:
        keys = ("starts_with", "contains", "lacks") if self.type == "string" else ("one_of", "min", "max")
        if self.address is None or self.model_fields_set.isdisjoint(keys):
            raise ValueError(f"this recognises nothing; give an address, and one of {', '.join(keys)}")
        return self
