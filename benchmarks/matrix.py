"""The fair peers for series systems: HiGHS and OR-Tools CP-SAT, on a matrix of the undominated options.

Only the solver's run is timed. Each has a process of its own, since OR-Tools carries another build of HiGHS.
"""

import math
import multiprocessing
import os
import time
from collections.abc import Callable
from typing import NamedTuple

import moocore
import numpy as np

from rapopt import Problem, Subsystem
from rapopt.arrays import Floats, Ints, ramps
from rapopt.tolerances import DISCRETE_GAP, common_step

MOST_MIXES = 1_000_000  # in one subsystem
CP_SAT_UNITS = 1e10  # of the largest loss, so that rounding to whole numbers is far under the gap
HIGHS_UNITS = 1e3  # of the mean loss, so that HiGHS's absolute tolerances are too
PATIENCE_SECONDS = 90  # beyond its limit, for a peer to build its model and to stop


class Matrix(NamedTuple):
    owners: Ints
    loss: Floats
    uses: Ints  # by option and resource, in whole steps
    limits: Ints


class Answer(NamedTuple):
    loss: float  # of the design that was returned, from the matrix; infinite without one that fits
    proved: bool
    seconds: float


def _options(subsystem: Subsystem, resources: list[str]) -> Floats:
    """Each undominated option of an active k-out-of-n subsystem: its uses, and then its loss."""
    works = np.array([component.reliability for component in subsystem.components])
    amounts = np.array([[component.uses[name] for name in resources] for component in subsystem.components])
    kinds, uses, found = np.arange(len(works)), amounts, []
    short = np.column_stack([1 - works, works, np.zeros((len(works), subsystem.required))])[:, : subsystem.required]
    for units in range(1, subsystem.max_units + 1):
        if units > 1:  # `short` has the chances that 0, 1, ... units work, while those are too few
            rows, offsets = ramps(len(works) - kinds if subsystem.mixing else np.ones_like(kinds))
            kinds, before = kinds[rows] + offsets, short[rows]
            uses, short = uses[rows] + amounts[kinds], before * (1 - works[kinds, None])
            short[:, 1:] += before[:, :-1] * works[kinds, None]
        if units >= subsystem.required:
            found.append(np.column_stack([uses.round(9), -np.log1p(-short.sum(axis=1))]))
    options = np.vstack(found)
    return options[moocore.is_nondominated(options)]


def listed(problem: Problem) -> Matrix | None:
    """None where the mixes are too many to list."""
    if any(
        s.mixing and math.comb(len(s.components) + s.max_units, s.max_units) > MOST_MIXES for s in problem.subsystems
    ):
        return None
    menus = [_options(subsystem, list(problem.limits)) for subsystem in problem.subsystems]
    options, owners = np.vstack(menus), np.repeat(np.arange(len(menus)), [len(menu) for menu in menus])
    steps = np.array([common_step(amounts) for amounts in options.T[:-1]])
    limits = np.floor(np.array(list(problem.limits.values())) / steps + 1e-6)
    return Matrix(owners, options[:, -1], np.rint(options[:, :-1] / steps).astype(np.int64), limits.astype(np.int64))


def _answer(matrix: Matrix, chosen: Floats, proved: bool, seconds: float) -> Answer:
    picks = np.flatnonzero(chosen > 0.5)
    whole = np.array_equal(matrix.owners[picks], np.unique(matrix.owners))
    if whole and (matrix.uses[picks].sum(axis=0) <= matrix.limits).all():
        return Answer(float(matrix.loss[picks].sum()), proved, seconds)
    return Answer(math.inf, False, seconds)


def _highs(matrix: Matrix, seconds: float) -> Answer:
    import highspy

    (count, resources), groups = matrix.uses.shape, int(matrix.owners[-1]) + 1
    model, solver = highspy.HighsLp(), highspy.Highs()
    model.num_col_, model.num_row_ = count, resources + groups
    model.col_cost_ = matrix.loss * (HIGHS_UNITS / matrix.loss.mean())
    model.col_lower_, model.col_upper_ = np.zeros(count), np.ones(count)
    model.integrality_ = [highspy.HighsVarType.kInteger] * count
    model.row_lower_ = np.append(np.full(resources, -np.inf), np.ones(groups))
    model.row_upper_ = np.append(matrix.limits, np.ones(groups))
    model.a_matrix_.start_ = np.arange(count + 1) * (resources + 1)
    rows = np.column_stack([np.tile(np.arange(resources), (count, 1)), resources + matrix.owners])
    model.a_matrix_.index_, model.a_matrix_.value_ = (
        rows.ravel(),
        np.column_stack([matrix.uses, np.ones(count)]).ravel(),
    )
    options = {"output_flag": False, "mip_rel_gap": DISCRETE_GAP, "mip_abs_gap": 0.0, "threads": os.cpu_count()}
    for name, value in (options | {"time_limit": float(seconds)}).items():
        solver.setOptionValue(name, value)
    solver.passModel(model)
    start = time.perf_counter()
    solver.run()
    took, proved = time.perf_counter() - start, solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return _answer(matrix, np.array(solver.getSolution().col_value), proved, took)


def _cp_sat(matrix: Matrix, seconds: float) -> Answer:
    from ortools.sat.python import cp_model

    model, solver, total = cp_model.CpModel(), cp_model.CpSolver(), cp_model.LinearExpr.weighted_sum
    chosen = [model.new_bool_var("") for _ in matrix.owners]
    ends = np.cumsum(np.bincount(matrix.owners)).tolist()
    for first, end in zip([0, *ends], ends, strict=False):
        model.add_exactly_one(chosen[first:end])
    for amounts, limit in zip(matrix.uses.T.tolist(), matrix.limits.tolist(), strict=True):
        model.add(total(chosen, amounts) <= limit)
    model.minimize(total(chosen, np.rint(matrix.loss * (CP_SAT_UNITS / matrix.loss.max())).astype(np.int64).tolist()))
    solver.parameters.relative_gap_limit, solver.parameters.max_time_in_seconds = DISCRETE_GAP, seconds
    solver.parameters.num_workers = os.cpu_count()
    start = time.perf_counter()
    status = solver.solve(model)
    took = time.perf_counter() - start
    return _answer(matrix, np.array(solver.response_proto.solution), status == cp_model.OPTIMAL, took)


PEERS: dict[str, Callable[[Matrix, float], Answer]] = {"HiGHS": _highs, "CP-SAT": _cp_sat}


def answers(peer: str, matrices: list[Matrix], seconds: float) -> list[Answer]:
    found = []
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        for matrix in matrices:
            try:
                found.append(pool.apply_async(PEERS[peer], (matrix, seconds)).get(seconds + PATIENCE_SECONDS))
            except multiprocessing.TimeoutError:
                found.append(Answer(math.inf, False, seconds))
    return found
