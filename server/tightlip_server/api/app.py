"""Assembles the application: the analyst's routes, the operator's, and the dashboard."""

from importlib.metadata import version

from fastapi import Depends, FastAPI, Request, Response
from fastapi.responses import PlainTextResponse, RedirectResponse
from fastapi.security import HTTPBearer
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from tightlip import AuthenticationError, Unavailable
from tightlip_server import metrics, registry
from tightlip_server.api import problems
from tightlip_server.api.analyst import create_router
from tightlip_server.api.fair_use import RateLimit
from tightlip_server.api.gate import AccessLog, bearer
from tightlip_server.dashboard import create_dashboard
from tightlip_server.queries.curator import Curator


def create_app(curator: Curator) -> FastAPI:
    # FastAPI's own documentation pages would load scripts from another host.
    app = FastAPI(title="Tightlip", version=version("tightlip"), docs_url=None, redoc_url=None)
    app.state.curator, app.state.rate = curator, RateLimit(curator.settings.requests_per_second)
    problems.install(app)
    app.add_middleware(AccessLog)
    # This only describes the header in OpenAPI. The gate checks it.
    keyed = [Depends(HTTPBearer(auto_error=False))]
    app.include_router(create_router(curator), dependencies=keyed)

    @app.get("/healthz")
    async def liveness() -> dict[str, str]:
        """The process is serving."""
        return {"status": "ok"}

    @app.get("/readyz", responses=problems.described(503))
    def readiness() -> dict[str, str]:
        """The database and the sandbox answer, and the server is not stopping."""
        if curator.runner.draining:
            raise Unavailable("The server is stopping.")
        curator.store.ping()
        if not curator.sandbox.healthy():
            raise Unavailable("The sandbox is not running.")
        return {"status": "ok"}

    @app.get(
        "/metrics",
        dependencies=keyed,
        response_class=PlainTextResponse,
        responses=problems.described(401, 503),
    )
    def prometheus(request: Request) -> Response:
        """Prometheus metrics, for an operator's key."""
        if registry.authenticate_operator(curator.store, bearer(request)) is None:
            raise AuthenticationError("Metrics need an operator's key.")
        return Response(generate_latest(metrics.REGISTRY), media_type=CONTENT_TYPE_LATEST)

    # The mount's own redirect is absolute, and so names the wrong scheme behind a TLS proxy.
    @app.get("/dashboard", include_in_schema=False)
    @app.get("/", include_in_schema=False)
    async def home() -> Response:
        return RedirectResponse("/dashboard/")

    app.mount("/dashboard", create_dashboard(curator.store))
    return app
