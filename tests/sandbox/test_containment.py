import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.sandbox import walls
from tests.sandbox.conftest import settings_for
from tests.sandbox.helpers import trial
from tightlip_server.sandbox import Sandbox

ROOT = Path(__file__).parents[2]
NOBODY = 65534


@pytest.mark.parametrize("name", walls.ATTEMPTS)
def test_a_function_cannot(either, name):
    walls.check_attempt(either, name)


@pytest.mark.parametrize("name", walls.ATTEMPTS)
def test_the_attempt_succeeds_outside_the_sandbox(name):
    with walls.targets() as (top, _):
        program = [sys.executable, "-S", "-c", top + walls.ATTEMPTS[name]]
        subprocess.run(program, check=True, timeout=60, stdout=subprocess.DEVNULL)


@pytest.mark.parametrize("name", walls.ABUSES)
def test_the_server_survives(either, name):
    walls.check_abuse(either, name)


def test_the_servers_environment_is_hidden(either, monkeypatch, tmp_path):
    monkeypatch.setenv("TIGHTLIP_TEST_VALUE", "secret")
    with Sandbox(settings_for(tmp_path, reduced_sandbox=either.reduced)) as sandbox:
        walls.check_environment(sandbox)


def test_the_checkout_is_hidden(either):
    opens = "def f(x):\n try: open({!r})\n except OSError: return 0\n return 1"
    for file in (__file__, ROOT / "server/tightlip_server/settings.py"):
        assert trial(either, opens.format(str(file))).values == [0]


def test_a_worker_holds_only_its_own_socket_and_the_null_device(either):
    kinds = """
        import os, stat
        def f(x):
            try:
                status = os.fstat(x[0])
            except OSError:
                return 0
            return 1 if os.path.samestat(status, os.stat(os.devnull)) else 2
    """
    found = trial(either, kinds, [[descriptor] for descriptor in range(64)]).values
    assert found == [1, 1, 1, 0, 2] + [0] * 59


def test_no_query_sees_what_another_left(either):
    leave = "def f(x):\n seen = hasattr(np, 'mark')\n np.mark = 1\n return seen"
    for _ in range(6):
        assert trial(either, leave, [[0], [0]]).values == [0, 1]


def _open_to_all(path):
    return all(folder.stat().st_mode & 1 for folder in Path(path).resolve().parents)


@pytest.fixture(scope="module")
def public_install():
    """A Python and a copy of the needed packages that any user can read, as root's may not be."""
    version = "python{}.{}".format(*sys.version_info)
    pythons = [p for p in (sys._base_executable, f"/usr/bin/{version}") if os.path.exists(p)]
    python = next((p for p in pythons if os.getuid() or _open_to_all(p)), None)
    if not python:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"no {version} is open to all users")
    listing = (
        "import sys, tests.sandbox.walls\n"
        "for name, module in list(sys.modules.items()):\n"
        " if '.' not in name and name not in sys.stdlib_module_names:\n"
        "  print(getattr(module, '__file__', None) or '')"
    )
    files = subprocess.check_output([sys.executable, "-c", listing], cwd=ROOT, text=True)
    with tempfile.TemporaryDirectory() as folder:
        packages = Path(folder, "site-packages")
        packages.mkdir()
        for file in map(Path, filter(None, files.splitlines())):
            if file.name != "__init__.py":
                shutil.copy(file, packages)
                continue
            for package in (file.parent, file.parent.with_suffix(".libs")):
                if package.exists():
                    shutil.copytree(package, packages / package.name, dirs_exist_ok=True)
        subprocess.run(["chmod", "-R", "a+rX", folder], check=True)
        yield python, packages


def test_an_ordinary_user_gets_the_same_walls(either, public_install):
    python, packages = public_install
    user = {"user": NOBODY, "group": NOBODY, "extra_groups": []} if os.getuid() == 0 else {}
    result = subprocess.run(
        [python, "-m", "tests.sandbox.walls", "reduced" if either.reduced else "full"],
        env={
            "PATH": os.defpath,
            "PYTHONPATH": str(packages),
            "HOME": str(packages.parent),
            "LD_LIBRARY_PATH": os.environ.get("LD_LIBRARY_PATH", ""),
            "TIGHTLIP_TEST_VALUE": "secret",
        },
        cwd=packages.parent,
        capture_output=True,
        text=True,
        timeout=200,
        **user,
    )
    assert result.stdout == "contained\n", result.stderr
