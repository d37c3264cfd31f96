import os
import shlex
from dataclasses import dataclass

import pytest

from tightlip_server.__main__ import main


@dataclass
class Result:
    status: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith(("TIGHTLIP_", "SUDO_"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("TIGHTLIP_HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(monkeypatch, capsys):
    """Run a command line in this process, and check whether it fails."""

    def run(line, fails=False):
        monkeypatch.setattr("sys.argv", ["tightlip-server", *shlex.split(line)])
        with pytest.raises(SystemExit) as caught:
            main()
        result = Result(caught.value.code, *capsys.readouterr())
        assert isinstance(result.status, int) and bool(result.status) == fails, result
        return result

    return run
