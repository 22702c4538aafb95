"""Keeping strangers out: other programs on this computer, and other sites in its browser."""

import re
import secrets

from flask import Flask, Response, request

from irs_lab.console.messages import failure

# Any port, since an SSH tunnel may have another at its near end.
_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?", re.IGNORECASE)
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
        "img-src 'self' data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
}


def guard(app: Flask, token: str) -> None:
    """Check every request, also one for which there is no route."""

    @app.before_request
    def check() -> Response | None:
        host = request.headers.get("Host", "")
        if not _LOOPBACK.fullmatch(host):  # A site's name can be made to lead here.
            return failure("the console answers only as 127.0.0.1 or localhost.", 403)
        if request.headers.get("Origin") not in (None, f"http://{host}"):
            return failure("the console does not answer other sites' pages.", 403)
        if not secrets.compare_digest(_offered_token().encode(), token.encode()):
            refusal = failure(
                "the token is missing or wrong. Use the address that the console printed; "
                "each start has a new one.",
                401,
            )
            refusal.headers["WWW-Authenticate"] = "Bearer"
            return refusal
        return None

    @app.after_request
    def restrict(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response


def _offered_token() -> str:
    """Never from a cookie, which a browser would show to every other port of this computer."""
    scheme, _, credential = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return credential.strip()
    return request.args.get("token") or (request.view_args or {}).get("token", "")
