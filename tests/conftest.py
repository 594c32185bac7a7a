import dataclasses
import importlib
import json
import math
import signal
from collections import namedtuple

import matplotlib
import pytest

from rapopt import clock, compiled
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


class Ticks:
    """A time that passes only when it is looked at."""

    def __init__(self, step):
        self.step, self.seconds = step, 0.0

    def __call__(self):
        self.seconds += self.step
        return self.seconds


@pytest.fixture
def ticking(monkeypatch):
    """`ticking(step)` makes each look at any `Clock` of this process take `step` seconds, and nothing else take any.

    A time limit is then a number of looks, the same on every machine. It returns the `Ticks`.
    """
    for kernels in compiled.ALL_KERNELS:  # whether they were ready would depend on the machine
        kernels.prepare(math.inf, clock.Clock())

    def start(step):
        monkeypatch.setattr(clock, "now", ticks := Ticks(step))
        return ticks

    return start


@pytest.fixture
def tune(monkeypatch):
    """Changes an engine's settings, so that small problems reach the strategies that large ones need."""

    def change(engine, **settings):
        module = importlib.import_module(f"rapopt.exact.{engine}.settings")
        monkeypatch.setattr(module, "SETTINGS", dataclasses.replace(module.SETTINGS, **settings))

    return change
