"""Reading a request's body, and writing an answer."""

from typing import Annotated, Any, TypeVar
from urllib.parse import parse_qsl

import msgspec
from flask import Response, render_template, request

from irs_core.errors import InputError
from irs_lab.console.wording import field_problem, for_page

MAX_BODY_BYTES = 16 << 20
_MAX_FORM_FIELDS = 16

Angle = Annotated[float, msgspec.Meta(ge=-90, le=90)]
Carrier = Annotated[float, msgspec.Meta(gt=0, le=1e15)]


class Body(msgspec.Struct, forbid_unknown_fields=True, kw_only=True):
    """A misspelt key must not pass for one that was left out."""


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
        if not _is_public() and (problem := field_problem(error)):
            raise InputError(problem) from None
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


def failure(reason: str, status: int) -> Response:
    """A program gets JSON, the page its own words, and a person who opened an address a page."""
    if _is_public():
        return answer({"error": reason}, status)
    if "text/html" in request.accept_mimetypes.values():
        return Response(render_template("refused.html", reason=for_page(reason)), status)
    return answer({"error": for_page(reason)}, status)


def _is_public() -> bool:
    return request.path.startswith("/api/")
