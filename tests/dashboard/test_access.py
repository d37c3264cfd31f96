import httpx
import pytest
from starlette.routing import Route

from tests.dashboard import site
from tests.dashboard.conftest import both_databases
from tightlip_server import registry
from tightlip_server.dashboard import create_dashboard
from tightlip_server.registry.sessions import MAX_FAILURES


def guarded(store, method):
    """Every route but the sign-in, so that a new one cannot be left out of these tests."""
    routes = [r for r in create_dashboard(store).routes if isinstance(r, Route)]
    paths = [r.path.format(name="lab", id="x")[1:] for r in routes if method in r.methods]
    assert len(paths) >= 5
    return [path.replace("datasets/lab", "datasets/visits") for path in paths if path != "sign-in"]


def use_up_attempts(http, **options):
    for _ in range(MAX_FAILURES):
        assert http.post("sign-in", data={"key": "wrong"}, **options).status_code == 401


def test_an_analysts_key_opens_nothing(store, stranger, analyst_key):
    refused = stranger.post("sign-in", data={"key": analyst_key})
    assert refused.status_code == 401 and not stranger.cookies
    assert (
        "An analyst's key does not open" in site.text(refused) and analyst_key not in refused.text
    )
    headers = {
        "Authorization": f"Bearer {analyst_key}",
        "Cookie": f"tightlip_session={analyst_key}",
    }
    for method in ("GET", "POST"):
        for path in guarded(store, method):
            response = stranger.request(method, path, headers=headers)
            assert (response.status_code, response.text) == (303, "")
            assert response.headers["Location"].startswith("/dashboard/sign-in")


def test_every_form_needs_its_own_sessions_token(store, http, stranger, operator_key, analyst_key):
    stranger.post("sign-in", data={"key": operator_key})
    before = registry.audit.latest(store, 100)
    fields = {
        "name": "new",
        "action": "grant",
        "client": "lab",
        "dataset": "visits",
        "epsilon": "9",
    }
    for path in guarded(store, "POST"):
        for token in ("", "é", site.csrf(stranger)):
            assert http.post(path, data=fields | {"csrf": token}).status_code == 403
    assert registry.audit.latest(store, 100) == before


@pytest.mark.parametrize(
    "headers",
    [{"Sec-Fetch-Site": "same-site"}, {"Origin": "http://other.test"}, {"Origin": "null"}],
)
def test_another_site_cannot_sign_a_browser_in(stranger, operator_key, headers):
    assert stranger.post("sign-in", data={"key": operator_key}, headers=headers).status_code == 403


def test_the_pages_own_origin_may_post(stranger, operator_key, url):
    headers = {"Origin": url.removesuffix("/dashboard/")}
    assert stranger.post("sign-in", data={"key": operator_key}, headers=headers).status_code == 303


@pytest.mark.parametrize("scheme", ["http", "https"])
def test_cookies_are_secure_behind_a_tls_proxy(store, operator_key, scheme):
    # The server does not trust this proxy's headers, as when it runs on another machine.
    with site.serving(store, proxy_headers=False) as port:
        response = httpx.post(
            f"http://127.0.0.1:{port}/dashboard/sign-in",
            data={"key": operator_key},
            headers={"X-Forwarded-Proto": scheme},
        )
    assert response.headers["Location"] == "/dashboard/"
    cookies = response.headers.get_list("Set-Cookie")
    assert len(cookies) == 2
    for cookie in cookies:
        assert {"HttpOnly", "SameSite=lax", "Path=/dashboard"} <= set(cookie.split("; "))
        assert ("Secure" in cookie) == (scheme == "https") and operator_key not in cookie


def test_signing_in_returns_to_the_page_and_never_to_another_site(stranger, operator_key):
    back = httpx.URL(stranger.get("queries?status=done").headers["Location"]).params["next"]
    for given, expected in [
        (back, "/dashboard/queries?status=done"),
        ("//other.test", "/dashboard/other.test"),
        ("https://other.test", "/dashboard/https://other.test"),
        ("a\r\nX: y", "/dashboard/a%0D%0AX:%20y"),
    ]:
        response = stranger.post("sign-in", data={"key": f" {operator_key}\n", "next": given})
        assert response.headers["Location"] == expected


def test_signing_out_ends_the_session_on_the_server(http, stranger):
    stranger.cookies = dict(http.cookies)
    assert stranger.get("").status_code == 200
    assert "You are signed out" in site.submit(http, "sign-out").text
    assert stranger.get("").status_code == 303


def test_revoking_an_operator_ends_the_session(store, http):
    registry.revoke_operator(store, "steward", operator="cli")
    assert http.get("").status_code == 303


@both_databases
def test_failed_attempts_are_limited_but_lock_out_no_known_browser(http, stranger, operator_key):
    site.submit(http, "sign-out")
    use_up_attempts(stranger)
    refused = stranger.post("sign-in", data={"key": operator_key})
    assert refused.status_code == 429 and int(refused.headers["Retry-After"]) > 0
    stranger.cookies["tightlip_browser"] = "0" + http.cookies["tightlip_browser"]
    assert stranger.post("sign-in", data={"key": operator_key}).status_code == 429

    assert http.post("sign-in", data={"key": operator_key}).status_code == 303
    use_up_attempts(http)
    assert http.post("sign-in", data={"key": operator_key}).status_code == 429


def test_the_limit_is_for_one_network(stranger, operator_key):
    def status(address):
        headers = {"X-Forwarded-For": address}
        return stranger.post("sign-in", data={"key": operator_key}, headers=headers).status_code

    use_up_attempts(stranger, headers={"X-Forwarded-For": "2001:db8::1"})
    assert [status("2001:db8::2"), status("2001:db8:1::1")] == [429, 303]


@pytest.mark.parametrize("path", ["", "queries.csv", "nowhere", "static/style.css", "static/none"])
def test_every_reply_carries_the_policy(http, path):
    headers = http.get(path).headers
    policy = headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy
    assert "unsafe" not in policy and headers["Cache-Control"] == "no-store"


def test_a_huge_or_broken_form_is_refused(stranger):
    assert stranger.post("sign-in", content=b"key=" + b"x" * 20_000).status_code == 413
    assert stranger.post("sign-in", content=b"\xff&key=%00%ff&=").status_code == 401
