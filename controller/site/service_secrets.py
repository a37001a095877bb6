"""Lets `emsd check` read a site whose secrets and private keys only the service can read."""

import hashlib
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from controller.site.document import Place
from controller.site.errors import InputError, SeveralErrors
from controller.site.loading import SiteFile

MOUNTED_FOR_THE_SERVICE = ("/run/secrets", "/run/credentials")


def with_stand_ins(file: SiteFile) -> tuple[SiteFile, list[InputError]]:
    """Replace each secret that this user cannot read, and return a warning for each."""
    data, warnings = file.data, []
    for place, cause, stand_in in _out_of_reach(file, file.data, ()):
        data = _replaced(data, place, stand_in)
        warnings.append(file.error(place, f"{cause}, so it is not checked", "see that the service has it"))
    return replace(file, data=data), warnings


def _out_of_reach(file: SiteFile, value: Any, place: Place) -> Iterator[tuple[Place, str, str | None]]:
    if isinstance(value, dict) and place[-1:] == ("tls",):
        paths = (file.path.parent / path for path in value.values() if isinstance(path, str))
        if hidden := next(filter(_is_hidden, paths), None):
            yield place, f"{hidden} cannot be read here", None
    elif place and (cause := _why_absent(file, value)):
        # An address passes for every kind of secret, and tokens from different sources must differ.
        yield place, cause, f"https://x.invalid/{hashlib.sha256(ascii(value).encode()).hexdigest()[:12]}"
    elif isinstance(value, dict | list):
        for key, part in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _out_of_reach(file, part, (*place, key))


def _why_absent(file: SiteFile, value: Any) -> str | None:
    match value:
        case {"env": str(name), **rest} if not rest and name not in os.environ:
            return f"the environment variable {name} is not set here"
        case {"credential": str(name), **rest} if not rest and not os.environ.get("CREDENTIALS_DIRECTORY"):
            return f"the credential {name} is not passed here"
        case {"file": str(name), **rest} if not rest:
            path = file.path.parent.absolute() / name
            return f"{path} cannot be read here" if _is_hidden(path) and _is_secret(file, path) else None
    return None


def _is_hidden(path: Path) -> bool:
    """Tell a file that is kept from this user from one whose name is wrong."""
    try:
        os.close(os.open(path, os.O_RDONLY | os.O_NONBLOCK))
    except PermissionError:
        return True
    except (OSError, ValueError):
        return any(path.is_relative_to(it) and not Path(it).exists() for it in MOUNTED_FOR_THE_SERVICE)
    return False


def _is_secret(file: SiteFile, path: Path) -> bool:
    """Tell a secret from a table, which is named in the same way. Only a secret is read with the settings."""
    try:
        file.site()
    except InputError as error:
        errors = error.errors if isinstance(error, SeveralErrors) else [error]
        return any(f"cannot read {path} " in each.cause for each in errors)
    except PermissionError:
        return True
    return False


def _replaced(data: Any, place: Place, value: object) -> Any:
    if not place:
        return value
    copy = data.copy()
    copy[place[0]] = _replaced(data[place[0]], place[1:], value)
    return copy
