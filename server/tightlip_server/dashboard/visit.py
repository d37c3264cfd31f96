"""One request to the dashboard: who sent it, whether it was forged, and the reply."""

import hmac
from collections.abc import Callable
from pathlib import Path
from urllib.parse import parse_qsl, quote, urlencode

import jinja2
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, RedirectResponse, Response
from starlette.routing import Route

from tightlip_server.dashboard import formats
from tightlip_server.registry import sessions
from tightlip_server.store import Store

SESSION_COOKIE = "tightlip_session"
MAX_FORM_BYTES = 16 * 2**10

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_TEMPLATES.filters.update(formats.FILTERS)


class Visit:
    """What a page's function is given. `operator` is empty on a public page."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.store: Store = request.app.state.store
        self.params = request.query_params
        self.token = request.cookies.get(SESSION_COOKIE, "")
        self.operator = ""
        self.form: dict[str, str] = {}
        self._root: str = request.scope["dashboard_path"]
        self.path: str = request.scope["path"].removeprefix(self._root).lstrip("/")

    @property
    def csrf(self) -> str:
        """Only a page of this session knows it, and it does not give the session away."""
        return hmac.new(self.token.encode(), b"csrf", "sha256").hexdigest()

    def url(self, *segments: str, **params: object) -> str:
        """An address in the dashboard. It names no scheme or host, so it holds behind a proxy."""
        given = {name: value for name, value in params.items() if value}
        path = f"{self._root}/{quote('/'.join(segments))}"
        return f"{path}?{urlencode(given)}" if given else path

    def render(self, template: str, status: int = 200, **context: object) -> Response:
        return HTMLResponse(_TEMPLATES.get_template(template).render(context, visit=self), status)

    def redirect(self, *segments: str, **params: object) -> Response:
        return RedirectResponse(self.url(*segments, **params), 303)

    def set_cookie(self, response: Response, name: str, value: str, seconds: float) -> None:
        # Anyone may claim https in these headers, and gains only a stricter cookie by it.
        headers = self.request.headers
        signs = (
            self.request.scope["scheme"],
            headers.get("x-forwarded-proto"),
            headers.get("origin"),
        )
        secure = any(sign and sign.lower().startswith("https") for sign in signs)
        path = self._root or "/"
        response.set_cookie(name, value, int(seconds), path=path, secure=secure, httponly=True)


def route(method: str, path: str, page: Callable[[Visit], Response], public: bool = False) -> Route:
    """A route that, unless `public`, needs an operator's session, and for a POST its CSRF token."""

    def serve(visit: Visit) -> Response:
        if public:
            return page(visit)
        visit.operator = sessions.operator_of(visit.store, visit.token) or ""
        if not visit.operator:
            query = visit.request.scope["query_string"].decode("latin-1")
            back = quote(visit.path) + (f"?{query}" if query else "")
            return visit.redirect("sign-in", next=back if method == "GET" else "")
        if method == "POST" and not hmac.compare_digest(
            visit.form.get("csrf", "").encode(), visit.csrf.encode()
        ):
            raise HTTPException(
                403, "This form is out of date, so nothing was changed. Reload it and try again."
            )
        return page(visit)

    async def endpoint(request: Request) -> Response:
        visit = Visit(request)
        if method == "POST":
            if _from_another_site(request):
                raise HTTPException(403, "This form came from another site, and was ignored.")
            visit.form = await _read_form(request)
        return await run_in_threadpool(serve, visit)

    return Route(path, endpoint, methods=[method])


def _from_another_site(request: Request) -> bool:
    """Guards the sign-in form too, which has no session to tie a token to."""
    if site := request.headers.get("sec-fetch-site"):
        return site not in ("same-origin", "none")
    # Browsers send the header above only over TLS or to localhost.
    origin = request.headers.get("origin")
    hosts = request.headers.get("host"), request.headers.get("x-forwarded-host")
    return origin is not None and origin.partition("://")[2] not in hosts


async def _read_form(request: Request) -> dict[str, str]:
    body = b""
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > MAX_FORM_BYTES:
                raise HTTPException(413, f"A form may hold {MAX_FORM_BYTES // 2**10} kB at most.")
    except ClientDisconnect:
        raise HTTPException(400, "The form did not arrive whole.") from None
    return {name: value.strip() for name, value in parse_qsl(body.decode(errors="replace"))}
