import dataclasses
import importlib
import json
import signal
from collections import namedtuple

import matplotlib
import pytest

from rapopt.cli.main import main

matplotlib.use("Agg")
signal.signal(signal.SIGINT, signal.default_int_handler)  # a run in the background inherits a Ctrl-C that is ignored


class Ran(namedtuple("Ran", "status out err")):
    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Runs the command in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        with pytest.raises(SystemExit) as ended:
            main([*line.split(), *map(str, more)])
        return Ran(ended.value.code, *capfd.readouterr())

    return run


@pytest.fixture
def tune(monkeypatch):
    """Changes an engine's settings, so that small problems reach the strategies that large ones need."""

    def change(engine, **settings):
        module = importlib.import_module(f"rapopt.exact.{engine}.settings")
        monkeypatch.setattr(module, "SETTINGS", dataclasses.replace(module.SETTINGS, **settings))

    return change
