"""How the page and the reports show a type of asset."""

from dataclasses import dataclass

PLUG = "M9 3v5M15 3v5M6 8h12v4a6 6 0 0 1-12 0zM12 18v4"


@dataclass(frozen=True)
class Look:
    label: str = ""
    """Defaults to the type's name."""
    icon: str = PLUG
    """An SVG path, stroked in a box of 24 by 24."""
    colour: tuple[int, int, int] = (170, 30, 52)
    """Hue, saturation and lightness."""
    order: int = 100
    """Flows are stacked from the lowest: demand from 10, units from 60, sources from 110, stores from 140."""
    is_switched: bool = False
    """True if its starts and stops are worth showing."""
    is_sink: bool = False
    """True if it usually idles without a meter, so that a gap in the balance is not taken for its flow."""
    sign_hint: str = ""
    """Says what a positive setpoint does."""
    part_label: str = ""
    """Names each of its devices, if it has several."""
