"""Kernels are compiled once on a machine, only for hard work, and never at the cost of a time limit."""

import math
import os
import subprocess
import sys

import numpy as np
import pytest

import rapopt
from rapopt import compiled
from rapopt.clock import Clock, OutOfTime
from rapopt.exact.blocks import kernels as blocks
from rapopt.exact.series import kernels as series

SOURCE = """
import math
from rapopt.compiled import Kernels, Vector
KERNELS = Kernels(__name__)

@KERNELS
def total(values: Vector, factor: int) -> float:
    return math.log1p(values[0]) + values[-1] * factor
"""


def test_code_is_compiled_once_and_then_linked_from_the_cache(tmp_path, monkeypatch):
    def fresh():
        sys.modules.pop("little", None)
        return __import__("little")

    (tmp_path / "little.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(compiled, "_cache_folder", lambda: tmp_path)
    monkeypatch.setattr(compiled, "ALL_KERNELS", [])
    little, values = fresh(), np.array([0.25, 1.0, 3.0, 1.0])[::2]
    with compiled.noting_compilation(notes := []):
        assert not little.KERNELS.ready(10)
        assert (little.total(values, 3), notes) == (math.log1p(0.25) + 9, [])
        little.KERNELS._path.write_bytes(b"0\ndamaged")
        with pytest.raises(OutOfTime):
            little.KERNELS.prepare(math.inf, Clock(0))
        little.KERNELS.prepare(math.inf, Clock())
    assert (little.total(values, 3), notes) == (math.log1p(0.25) + 9, [compiled.COMPILED_NOTE])
    with compiled.noting_compilation(notes := []):
        assert fresh().KERNELS.ready(math.inf)
    assert notes == []


def test_easy_solves_load_no_compiler():
    solves = (
        "[rapopt.solve(p) for p in ('coit-liu', rapopt.generate(300), rapopt.generate(8, components=2, nested=True))]"
    )
    code = f"import rapopt, sys; {solves}; print({{'numba', 'llvmlite'}} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], env=os.environ).strip() == b"set()"


@pytest.mark.parametrize("nested", [False, True])
def test_a_solve_that_the_compiler_outlasts_is_on_time_with_a_fair_design(nested, ticking, monkeypatch):
    problem = rapopt.generate(30, resources=2 if nested else 10, nested=nested)
    best = rapopt.solve(problem)
    for own in blocks, series:
        monkeypatch.setattr(own.KERNELS, "_linked", {})
        monkeypatch.setattr(own.KERNELS, "_fetch", lambda: None)
    monkeypatch.setattr(compiled, "POLL_SECONDS", 0)
    ticks = ticking(0.001)
    hurried = rapopt.solve(problem, time_limit=0.8)
    assert ticks.seconds < 0.9
    assert hurried.unreliability_bound <= best.unreliability <= hurried.unreliability * (1 + 1e-6)
    assert hurried.unreliability < 1.5 * best.unreliability


def test_compiled_and_plain_bounds_lead_to_the_same_design(monkeypatch, tune):
    tune("series", fit_every=10**12)
    problem = rapopt.generate(40, resources=4)
    series.KERNELS.prepare(math.inf, Clock())
    with_kernel = rapopt.solve(problem)
    monkeypatch.setattr(series.KERNELS, "_linked", {})
    plain = rapopt.solve(problem)
    assert (plain.design, plain.bound) == (with_kernel.design, with_kernel.bound)
