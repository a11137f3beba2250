"""Hindcast as others get it: installed outside the checkout."""

import ast
import json
import os
import re
import shutil
import site
import subprocess
import sys
import sysconfig
import time
import tomllib
import venv
from importlib import metadata
from pathlib import Path
from urllib.error import URLError
from urllib.parse import urljoin
from urllib.request import ProxyHandler, build_opener

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

pytestmark = pytest.mark.slow
BIN = "Scripts" if os.name == "nt" else "bin"
ROOT = Path(__file__).parents[1]
PACKAGES = ("recon_core", "dashboards")
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def call(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stdout


def package_files(root):
    found = (path for name in PACKAGES for path in (root / name).rglob("*") if path.is_file())
    return {path.relative_to(root) for path in found if "__pycache__" not in path.parts}


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree, committed to a repository of its own."""
    folder = tmp_path_factory.mktemp("repository")
    unwanted = shutil.ignore_patterns(".*", "__pycache__", "tests")
    shutil.copytree(ROOT, folder, ignore=unwanted, dirs_exist_ok=True)
    shutil.copy(ROOT / ".gitignore", folder)
    identity = ("-c", "user.name=test", "-c", "user.email=test@localhost")
    for action in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Copy"]):
        call("git", *identity, *action, cwd=folder)
    return folder


@pytest.fixture(scope="module", params=["wheel", "git"])
def installed(request, repository, tmp_path_factory):
    """A new environment, which borrows this one's dependencies but cannot see the checkout."""
    folder = tmp_path_factory.mktemp(request.param)
    venv.create(folder, symlinks=os.name != "nt")
    library = Path(sysconfig.get_path("purelib", "venv", {"base": folder}))
    (library / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    python, source = folder / BIN / "python", f"git+{repository.as_uri()}"
    if request.param == "wheel":
        # By way of the source distribution, as for a release.
        call(python, "-m", "build", "--no-isolation", "--outdir", folder, repository, cwd=folder)
        (source,) = folder.glob("*.whl")
    offline = ("--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed")
    call(python, "-m", "pip", "install", "--no-compile", *offline, source, cwd=folder)
    # Numba trusts a cached kernel while its source has the same time stamp.
    for path in package_files(ROOT) & package_files(library):
        shutil.copystat(ROOT / path, library / path)
    for path in (ROOT / "recon_core").rglob("*.nb[ic]"):
        target = library / path.relative_to(ROOT)
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, target)
    return folder, library


def test_every_file_is_installed_and_is_the_one_imported(installed):
    folder, library = installed
    assert package_files(library) == package_files(ROOT)
    script = "import recon_core, dashboards; print(recon_core.__file__, dashboards.__file__)"
    for path in call(folder / BIN / "python", "-c", script, cwd=folder).split():
        assert Path(path).is_relative_to(library)


def test_the_installed_command_reconstructs(installed):
    folder, _ = installed
    hindcast = folder / BIN / "hindcast"
    assert call(hindcast, "--version", cwd=folder).split() == ["hindcast", PROJECT["version"]]
    line = "reconstruct --case paper-15 --side 750 --days 3 --method landweber --iterations 10"
    printed = call(hindcast, *line.split(), "--json", "--out", "run.npz", cwd=folder)
    assert json.loads(printed)["metrics"]["dice_0"] > 0.9


def test_the_installed_app_serves_its_page_and_assets(installed):
    folder, library = installed
    command = [folder / BIN / "hindcast", "serve", "--address", "127.0.0.1", "--port", "0"]
    screenless = {k: v for k, v in os.environ.items() if not k.endswith(("DISPLAY", "BROWSER"))}
    if sys.platform != "linux":
        command.append("--no-show")
    with subprocess.Popen(
        [*command, "--json"], cwd=folder, env=screenless, stdout=subprocess.PIPE
    ) as server:
        try:
            started = json.loads(server.stdout.readline())
            page = fetch(started["url"], server)
            addresses = re.findall(r'<(?:script|link)[^>]* (?:src|href)="(?!data:)([^"]+)"', page)
            for address in (urljoin(started["url"], each) for each in addresses):
                assert address.startswith(started["url"])
                assert fetch(address, server)
        finally:
            server.terminate()
    assert addresses
    assert "Hindcast" in page
    assert (library / "dashboards" / "static" / "page.css").read_text(encoding="utf-8") in page
    assert sys.platform != "linux" or "No browser" in started["notes"][0]
    assert os.name == "nt" or server.returncode == 0  # Windows can only kill it.


def fetch(url, server):
    for _ in range(600):
        try:
            with build_opener(ProxyHandler({})).open(url, timeout=120) as response:
                return response.read().decode(errors="replace")
        except URLError as error:
            if not isinstance(error.reason, ConnectionRefusedError) or server.poll() is not None:
                raise
            time.sleep(0.2)
    pytest.fail("The server never listened.")


def test_whatever_is_imported_comes_with_the_declared_dependencies():
    """The installations above borrow their dependencies, so they would not notice."""
    declared = set()
    pending = [*PROJECT["dependencies"], *PROJECT["optional-dependencies"]["cluster"]]
    pending = [Requirement(line) for line in pending]
    while pending:
        wanted = pending.pop()
        if (name := canonicalize_name(wanted.name)) not in declared:
            declared.add(name)
            extras = [{"extra": extra} for extra in ("", *wanted.extras)]
            needs = map(Requirement, metadata.requires(name) or ())
            pending += [n for n in needs if not n.marker or any(map(n.marker.evaluate, extras))]
    imported = set()
    for path in (path for path in package_files(ROOT) if path.suffix == ".py"):
        for node in ast.walk(ast.parse((ROOT / path).read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.split(".")[0])
    providers = metadata.packages_distributions()
    for module in imported - {*PACKAGES, *sys.stdlib_module_names}:
        assert declared & set(map(canonicalize_name, providers[module])), module


def test_a_type_checker_sees_the_installed_api(installed):
    folder, _ = installed
    (folder / "use.py").write_text(
        "import recon_core as hindcast\n"
        "reveal_type(hindcast.ages(hindcast.paper_case('paper-15')).plausible)\n"
        "hindcast.Experiment(days='15')\n"
    )
    command = [
        folder / BIN / "python",
        "-m",
        "mypy",
        "--cache-dir",
        folder.parent / "mypy",
        "use.py",
    ]
    printed = subprocess.run(command, cwd=folder, capture_output=True, text=True).stdout
    assert re.search(r"use.py:2: .*tuple\[(builtins.)?float, \.\.\.\]", printed), printed
    assert re.findall(r"(\d+): error", printed) == ["3"]


def test_the_server_stops_on_a_signal_that_lands_in_a_finaliser():
    """Python drops the exception that a signal's handler raises there."""
    program = (
        "import runpy, signal, webbrowser\n"
        "class Doomed:\n"
        "    def __del__(self): signal.raise_signal(signal.SIGTERM)\n"
        "webbrowser.open = lambda url: bool(Doomed())\n"
        "runpy.run_module('recon_core.cli', run_name='__main__')"
    )
    command = [sys.executable, "-c", program, "serve", "--address", "127.0.0.1", "--port", "0"]
    done = subprocess.run(command, cwd=ROOT, env={**os.environ, "BROWSER": "true"}, timeout=60)
    assert done.returncode == 0
