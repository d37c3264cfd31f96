"""Runs analysts' code where it can see nothing of the server. See docs/sandbox.md."""

from tightlip_server.sandbox.doctor import diagnose
from tightlip_server.sandbox.pool import Sandbox
from tightlip_server.sandbox.selftest import Finding
from tightlip_server.sandbox.worker import Trial, Worker

__all__ = ["Finding", "Sandbox", "Trial", "Worker", "diagnose"]
