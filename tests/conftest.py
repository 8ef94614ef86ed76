"""Fixtures for every test. ngspice is always the real one."""

import fcntl
import os
import shutil
import subprocess
import sys
import textwrap

import pytest
from hypothesis import HealthCheck, settings

from faultsim.spice.session import Session
from faultsim.spice.toolchain import find_ngspice

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=100,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def ngspice():
    return find_ngspice()


@pytest.fixture
def session(ngspice):
    with Session(ngspice) as session:
        yield session


@pytest.fixture(scope="session")
def once(tmp_path_factory):
    """once(name, build) gives a folder that build(folder) has filled, in one xdist worker only."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base

    def once(name, build):
        folder = shared / f"once-{name}"
        with (shared / f"once-{name}.lock").open("a+") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not os.fstat(lock.fileno()).st_size:
                shutil.rmtree(folder, ignore_errors=True)
                folder.mkdir()
                build(folder)
                lock.write("built")
        return folder

    return once


@pytest.fixture
def write(tmp_path):
    """write(text, name) saves dedented text under the test's folder, and gives its path."""

    def write(text, name="campaign.yaml"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
        return path

    return write


@pytest.fixture(scope="session")
def cli():
    """cli(*arguments, cwd=, env=) runs the command in a process of its own."""

    def cli(*arguments, cwd=None, env=None):
        return subprocess.run(
            [sys.executable, "-m", "faultsim", *map(str, arguments)],
            cwd=cwd,
            env={**os.environ, **(env or {})},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=900,
        )

    return cli


def _need(*programs):
    if missing := [each for each in programs if not shutil.which(each)]:
        stop = pytest.fail if os.environ.get("FAULTSIM_REQUIRE_VERILOG") else pytest.skip
        stop(f"the BIST's Verilog is not tested without {missing[0]}; see docs/bist.md")


@pytest.fixture(scope="session")
def icarus():
    _need("iverilog", "vvp")


@pytest.fixture(scope="session")
def yosys():
    _need("yosys")
