"""The HTTP interface."""

from tightlip_server.api.app import create_app

__all__ = ["create_app"]
