"""Signing in and out.

Failed attempts are limited for each network address. Behind a proxy or a shared router, a stranger
could then use up the operators' attempts. So a browser that has signed in before carries a signed
cookie, and its attempts are counted apart from everyone else's.
"""

import hmac
import ipaddress
import math
import secrets
from datetime import timedelta

from sqlalchemy import select
from starlette.responses import RedirectResponse, Response

from tightlip.errors import AuthenticationError, RateLimited
from tightlip_server.dashboard.visit import SESSION_COOKIE, Visit
from tightlip_server.registry import sessions
from tightlip_server.store.tables import operators
from tightlip_server.store.values import digest

BROWSER_COOKIE = "tightlip_browser"

_BROWSER_LIFETIME = timedelta(days=365)
_KEY_HASHES = select(operators.c.key_hash).where(operators.c.key_hash.is_not(None))


def form(visit: Visit) -> Response:
    return visit.render("sign_in.html", next=visit.params.get("next", ""))


def sign_in(visit: Visit) -> Response:
    key, back = visit.form.get("key", ""), visit.form.get("next", "")
    try:
        token = sessions.sign_in(visit.store, key, _known_browser(visit) or _address(visit))
    except AuthenticationError as error:
        hint = " An analyst's key does not open the dashboard." if key.startswith("tl_") else ""
        return visit.render("sign_in.html", 401, next=back, error=f"{error}{hint}")
    except RateLimited as error:
        response = visit.render("sign_in.html", 429, next=back, error=str(error))
        response.headers["Retry-After"] = str(math.ceil(error.retry_after))
        return response
    # Whatever `next` holds is appended to our own path, so it cannot lead to another site.
    response = RedirectResponse(visit.url() + back.lstrip("/\\"), 303)
    visit.set_cookie(response, SESSION_COOKIE, token, sessions.LIFETIME.total_seconds())
    mark = _signed(secrets.token_hex(16), digest(key))
    visit.set_cookie(response, BROWSER_COOKIE, mark, _BROWSER_LIFETIME.total_seconds())
    return response


def sign_out(visit: Visit) -> Response:
    sessions.sign_out(visit.store, visit.token)
    response = visit.redirect("sign-in", done="sign-out")
    visit.set_cookie(response, SESSION_COOKIE, "", 0)
    return response


def _signed(browser: str, key_hash: str) -> str:
    """Signed with the operator's stored hash, so all replicas agree and revoking ends it."""
    return f"{browser}.{hmac.new(key_hash.encode(), browser.encode(), 'sha256').hexdigest()}"


def _known_browser(visit: Visit) -> str | None:
    mark = visit.request.cookies.get(BROWSER_COOKIE, "")
    browser = mark.partition(".")[0]
    for row in visit.store.rows(_KEY_HASHES):
        if hmac.compare_digest(mark.encode(), _signed(browser, row.key_hash).encode()):
            return f"browser {browser}"
    return None


def _address(visit: Visit) -> str:
    peer = visit.request.client
    try:
        address = ipaddress.ip_address(peer.host if peer else "")
    except ValueError:
        return "unknown"
    if isinstance(address, ipaddress.IPv6Address):
        # One machine commonly owns a whole /64.
        return str(address.ipv4_mapped or ipaddress.IPv6Network((int(address), 64), strict=False))
    return str(address)
