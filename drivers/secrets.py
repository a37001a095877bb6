"""Passwords and tokens, given in place or fetched from outside the site file."""

import os
from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator, SecretStr, ValidationInfo

from drivers.base import folder_of
from drivers.text import decode

MAX_BYTES = 65536


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"cannot read {path} ({error.strerror}); check its path and permissions") from None
    if len(content) > MAX_BYTES:
        raise ValueError(f"{path} is too large for a secret; name a file that holds nothing else")
    try:
        return decode(content).strip()
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _fetch(given: object, info: ValidationInfo) -> str:
    match given:
        case SecretStr():
            return given.get_secret_value()
        case str():
            return str(given)
        case {"env": str(name), **rest} if not rest:
            if name not in os.environ:
                raise ValueError(f"the environment variable {name} is not set; set it before starting emsd")
            return os.environ[name]
        case {"file": str(path), **rest} if not rest:
            return _read(folder_of(info) / path)
        case {"credential": str(name), **rest} if not rest:
            if not (folder := os.environ.get("CREDENTIALS_DIRECTORY")):
                raise ValueError(f"systemd passed no credentials; add LoadCredential={name}:PATH to the unit")
            return _read(Path(folder) / name)
    raise ValueError(
        "this is not a secret; give text in quotes, {env: NAME}, {file: PATH} or {credential: NAME}"
    )


def _filled(given: object, info: ValidationInfo) -> str:
    if not (secret := _fetch(given, info)):
        raise ValueError("the secret is empty; fill it in or leave the key out")
    return secret


Secret = Annotated[SecretStr, BeforeValidator(_filled)]
