"""Gives every reply its form."""

from typing import Any

from pydantic import BaseModel
from pydantic_core import to_json
from starlette.responses import JSONResponse


class ErrorResponse(BaseModel):
    error: str
    remedy: str


class Json(JSONResponse):
    def render(self, content: Any) -> bytes:
        return content if isinstance(content, bytes) else as_json(content)


def as_json(document: object) -> bytes:
    """Return JSON in which what is missing or unlimited is null."""
    return to_json(document, inf_nan_mode="null")


def refusal(status: int, error: str, remedy: str = "") -> Json:
    return Json(ErrorResponse(error=error, remedy=remedy), status)
