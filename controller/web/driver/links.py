"""Makes each charger's link and QR code. Keys are worked out from a secret, so none is stored."""

import hmac
from base64 import urlsafe_b64encode
from functools import cached_property
from hashlib import pbkdf2_hmac, sha256
from urllib.parse import urlsplit

import segno

from controller.site.errors import InputError, quoted, suggestion
from controller.site.model import Site
from controller.site.roles import Visited
from controller.site.web import Web

KEY_BYTES = 18
STRETCH_ROUNDS = 200_000
"""A key is on show at its charger. These rounds make it slow to guess the secret from it."""
LONGEST_URL = 200


class Links:
    def __init__(self, site: Site, web: Web) -> None:
        self._site, self._secret = site, web.driver_secret or web.token
        self.parks = {
            charger: name for name, park in site.of(Visited).items() for charger in park.device_settings(name)
        }
        """The car park of each charger."""

    def charger_of(self, key: str) -> str | None:
        """Return the charger that a key opens. The lookup is by digest, so its time tells nothing."""
        return self._chargers_by_digest.get(sha256(key.encode()).digest()) if self._secret else None

    def url(self, charger: str, base_url: str) -> str:
        """Return a charger's link. The key is its fragment, which stays out of the logs of proxies."""
        if charger not in self.parks:
            remedy = suggestion(charger, self.parks) if self.parks else "the site has none"
            raise InputError(f"there is no charger {quoted(charger)}", remedy)
        if not self._secret:
            raise InputError(
                "there is no secret to make links from", "set web.driver_secret in the site file"
            )
        return f"{_checked(base_url)}/driver/#{self._key(charger)}"

    @cached_property
    def _root(self) -> bytes:
        assert self._secret
        salt = f"emsd driver links of {self._site.name}".encode()
        return pbkdf2_hmac("sha256", self._secret.get_secret_value().encode(), salt, STRETCH_ROUNDS)

    @cached_property
    def _chargers_by_digest(self) -> dict[bytes, str]:
        return {sha256(self._key(charger).encode()).digest(): charger for charger in self.parks}

    def _key(self, charger: str) -> str:
        return urlsafe_b64encode(hmac.digest(self._root, charger.encode(), "sha256")[:KEY_BYTES]).decode()


def qr_code(url: str) -> segno.QRCode:
    return segno.make_qr(url, error="m")


def _checked(base_url: str) -> str:
    try:
        parts = urlsplit(base_url)
        is_web = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        is_web = False
    if not is_web or len(base_url) > LONGEST_URL or any(each in "#?@ " or each < " " for each in base_url):
        raise InputError(
            f"{quoted(base_url)} is not the address of a site", "write it like https://ems.example"
        )
    return base_url.rstrip("/")
