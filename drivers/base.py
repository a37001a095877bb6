"""What the settings of all drivers share. A validator's message reads "cause; remedy"."""

import ipaddress
import re
import ssl
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, GetJsonSchemaHandler, ValidationInfo
from pydantic_core import CoreSchema

from drivers.descriptions import descriptions_of


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @classmethod
    def __get_pydantic_json_schema__(
        cls, core_schema: CoreSchema, handler: GetJsonSchemaHandler, /
    ) -> dict[str, Any]:
        schema = handler(core_schema)
        properties = handler.resolve_ref_schema(schema).get("properties", {})
        for key, text in descriptions_of(cls).items():
            if (field := cls.model_fields.get(key)) and (name := field.alias or key) in properties:
                properties[name].setdefault("description", text)
        return schema


def folder_of(info: ValidationInfo) -> Path:
    """Return the folder that relative paths start from."""
    return Path((info.context or {}).get("folder", "."))


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def tls_context(purpose: ssl.Purpose, ca: Path | None, cert: Path | None, key: Path | None) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(purpose, cafile=ca)
        if cert:
            context.load_cert_chain(cert, key, password="")
    except OSError as error:
        raise ValueError(
            f"the TLS files cannot be used ({error.strerror}); give PEM files, and a key without passphrase"
        ) from None
    return context


def _existing_file(path: Path, info: ValidationInfo) -> Path:
    if not (path := folder_of(info) / path).is_file():
        raise ValueError(f"there is no file {path}; paths are relative to the site file")
    return path


def _bare_host(host: str) -> str:
    try:
        return str(ipaddress.ip_address(host))
    except ValueError:
        if not re.fullmatch(r"([\w-]{1,63}\.)*[\w-]{1,63}\.?", host):
            raise ValueError(
                f"{host!r} is not a host name or address; leave out any scheme, and give the port as `port`"
            ) from None
    return host.lower()


ExistingFile = Annotated[Path, AfterValidator(_existing_file)]
Host = Annotated[str, AfterValidator(_bare_host)]
Port = Annotated[int, Field(ge=1, le=65535)]
Seconds = Annotated[float, Field(gt=0)]
UnitId = Annotated[int, Field(ge=0, le=255)]
