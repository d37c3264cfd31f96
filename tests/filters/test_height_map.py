import runpy
import sys
from pathlib import Path

import numpy as np

EXAMPLE = Path(__file__).parents[2] / "examples" / "height_map.py"


def test_the_example_removes_the_spikes_and_draws_its_picture(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("MPLBACKEND", "Agg")
    monkeypatch.setattr(sys, "argv", ["height_map.py", str(tmp_path / "map.png")])
    names = runpy.run_path(str(EXAMPLE))
    errors = {name: np.abs(m - names["ground"]).max() for name, m in names["maps"].items()}
    assert errors["After ℓ0"] < errors["Measured"] / 4
    assert "5% of the cells at fault? Yes" in capsys.readouterr().out
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
