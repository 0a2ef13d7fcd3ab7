import json
import signal
from pathlib import Path
from typing import NamedTuple

import pytest

import rewet_opt as ro
from rewet_opt.cli import main
from rewet_opt.files.bundled import bundled, copy_bundled
from rewet_opt.models import catalogue, plugins
from rewet_opt.models.capillary import registry


@pytest.fixture(scope="session", autouse=True)
def _ctrl_c_works():
    """A shell starts background jobs with Ctrl-C ignored, and the programs under test would inherit that."""
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def _everything_is_drawn(caplog):
    """Saving goes on without a plot that fails, which must not hide the failure from a test."""
    yield
    assert not [each.message for each in caplog.get_records("call") if "could not be made" in each.message]


def _refuse(constant):
    raise AssertionError(f"{constant} is not strict JSON")


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=_refuse)


@pytest.fixture
def cli(capsys):
    """Run `rewet-opt` in this process."""

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture
def workspace(tmp_path, monkeypatch) -> Path:
    """A scratch working folder with copies of problems/ and data/."""
    copy_bundled(tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(scope="session")
def simulated():
    return ro.simulate(ro.load_problem(bundled("problems/simulate.toml")))


@pytest.fixture(scope="session")
def fitted():
    return ro.fit(ro.load_problem(bundled("problems/fit.toml")), method="single-shooting")


@pytest.fixture
def no_plugins(monkeypatch):
    """Whatever the test registers is forgotten after it. Calling the fixture forgets it at once."""

    def forget():
        for table in (registry.LAWS, registry.MECHANISMS):
            for name in [name for name, component in table.items() if component not in registry.BUILT_IN]:
                del table[name]
        catalogue.refresh()

    monkeypatch.setattr(plugins, "_installed_are_loaded", False)
    yield forget
    forget()
