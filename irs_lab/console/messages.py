"""Reading a request's body, and writing an answer."""

from typing import Annotated, Any, TypeVar
from urllib.parse import parse_qsl

import msgspec
from flask import Response, request

from irs_core.errors import InputError
from irs_hw.beams.places import Direction

MAX_BODY_BYTES = 16 << 20
_MAX_FORM_FIELDS = 16

Angle = Annotated[float, msgspec.Meta(ge=-90, le=90)]


class Body(msgspec.Struct, forbid_unknown_fields=True, kw_only=True):
    """A misspelt key must not pass for one that was left out."""


class Lighting(Body, kw_only=True):
    frequency_hz: Annotated[float, msgspec.Meta(gt=0, le=1e15)]
    from_az: Angle
    from_el: Angle = 0

    @property
    def source(self) -> Direction:
        return Direction(self.from_az, self.from_el)


class AimRequest(Lighting, kw_only=True):
    to_az: Angle
    to_el: Angle = 0


_Kind = TypeVar("_Kind", bound=Body)


def body(kind: type[_Kind]) -> _Kind:
    """A JSON object; or a form whose values are JSON, which is all that Octave can send."""
    data = request.get_data().removeprefix(b"\xef\xbb\xbf").strip()
    # curl calls whatever it sends a form.
    is_form = request.mimetype == "application/x-www-form-urlencoded" and data[:1].isalpha()
    try:
        if is_form:
            return msgspec.convert(_fields(data), kind)
        return msgspec.json.decode(data, type=kind)
    except msgspec.ValidationError as error:
        keys = ", ".join(kind.__struct_fields__)
        raise InputError(f"wrong request: {error!s:.300}. Its keys are {keys}.") from None
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise InputError(f"the request's body is no JSON object: {error}.") from None


def _fields(data: bytes) -> dict[str, Any]:
    def value(text: str) -> Any:
        try:
            return msgspec.json.decode(text)
        except msgspec.DecodeError:
            return text

    pairs = parse_qsl(data.decode(), keep_blank_values=True, max_num_fields=_MAX_FORM_FIELDS)
    return {name: value(text) for name, text in pairs}


def answer(data: Any, status: int = 200) -> Response:
    """`?always_200=true` is for clients that drop the body of any other status."""
    status = 200 if request.args.get("always_200") == "true" else status
    return Response(msgspec.json.encode(data), status, mimetype="application/json")


def outcome(facts: dict[str, Any]) -> Response:
    """The answer to a write, which names each tile's status also if it failed."""
    return answer(facts, 502 if "error" in facts else 200)
