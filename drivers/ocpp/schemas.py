"""Checks messages against the JSON schemas of OCPP, which the `ocpp` package ships.

Chargers bend the schemas, and some repeat a refused call for ever. So a violation is harmless where it
cannot change what emsd reads from the message.
"""

import json
from decimal import Decimal
from itertools import islice
from typing import Any, NamedTuple

from ocpp.messages import get_validator

from drivers.ocpp.settings import Version

ESSENTIAL_IN_V16 = frozenset({"connectorId", "status", "meterValue", "sampledValue"})
MOST_VIOLATIONS = 100
"""Finding a violation is slow, and a large frame can hold tens of thousands."""
FORMAT_ERRORS = {"1.6": "FormationViolation", "2.0.1": "FormatViolation"}
ERRORS = {
    "type": "TypeConstraintViolation",
    "enum": "PropertyConstraintViolation",
    "required": "ProtocolError",
}


class Violation(NamedTuple):
    error_code: str
    text: str
    """It names the field and never its value, which may be a card's id."""
    is_harmless: bool


def worst_violation(version: Version, message_type: int, action: str, payload: object) -> Violation | None:
    # With floats, 7.3 is no multiple of 0.1.
    validator = get_validator(message_type, action, version, parse_float=Decimal)
    try:
        errors = validator.iter_errors(json.loads(json.dumps(payload), parse_float=Decimal))
        found = [_describe(version, action, error) for error in islice(errors, MOST_VIOLATIONS)]
    except (ArithmeticError, RecursionError, TypeError, ValueError):
        return Violation(FORMAT_ERRORS[version], f"{action} holds a value that cannot be read", False)
    return min(found, key=lambda violation: violation.is_harmless, default=None)


def _describe(version: Version, action: str, error: Any) -> Violation:
    rule = error.validator
    path = [action, *(part for part in error.absolute_path if isinstance(part, str))]
    if rule == "required":
        fields = [name for name in error.validator_value if name not in error.instance]
        text = f"{'.'.join(path)} lacks {', '.join(fields)}"
    else:
        fields, text = path[-1:], f"{'.'.join(path)} breaks the schema's rule {rule!r}"
    is_essential = rule in ERRORS and not {action, *ESSENTIAL_IN_V16}.isdisjoint(fields)
    is_harmless = rule == "maxLength" or (version == "1.6" and not is_essential)
    return Violation(ERRORS.get(rule, FORMAT_ERRORS[version]), text, is_harmless)
