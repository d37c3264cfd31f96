"""The operator's guide, run as written."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import typer

from tightlip_server.cli.app import app

GUIDE = (Path(__file__).parents[2] / "docs/operator.md").read_text()


def test_the_examples_run_in_an_empty_folder(run, monkeypatch):
    script = "".join(re.findall(r"```sh\n(.*?)```", GUIDE, re.DOTALL))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    script = script.replace("tightlip-server serve\n", "")
    done = subprocess.run(["sh", "-ec", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    monkeypatch.setenv("TIGHTLIP_HOME", "restored")
    assert [row["remaining"] for row in json.loads(run("budgets --json").out)] == ["3.5"]


def test_the_guide_lists_every_command():
    listed = GUIDE.split("## Commands")[1].split("\n## ")[0]
    for name, command in typer.main.get_command(app).commands.items():
        for line in [f"{name} {sub}" for sub in getattr(command, "commands", ())] or [name]:
            assert f"`{line}" in listed
