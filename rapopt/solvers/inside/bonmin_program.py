"""The Bonmin inside CasADi's wheel, as a program like any other `.nl` solver.

It runs in a process of its own, so that its printing, crashes and overruns stay there.
"""

import sys
from pathlib import Path

import casadi

_RESULT_CODES = {"SUCCESS": 0, "INFEASIBLE": 200, "LIMIT_EXCEEDED": 400, "USER_INTERRUPT": 400}


def main(path: Path) -> None:
    nlp = casadi.NlpBuilder()
    nlp.import_nl(str(path))
    options: dict[str, float | str] = {"allowable_gap": 0.0, "cutoff_decr": 1e-9, "print_level": 0, "sb": "yes"}
    for line in Path("bonmin.opt").read_text().splitlines():
        key, value = line.split()
        options[key.removeprefix("bonmin.")] = float(value)
    variables = casadi.vertcat(*nlp.x)
    problem = {"x": variables, "f": nlp.f, "g": casadi.vertcat(*nlp.g)}
    if casadi.is_linear(casadi.vertcat(problem["f"], problem["g"]), variables):
        options["algorithm"] = "B-OA"  # which leaves a linear model to the MILP solver
    solver = casadi.nlpsol("solver", "bonmin", problem, {"discrete": nlp.discrete, "expand": True, "bonmin": options})
    point = solver(x0=nlp.x_init, lbx=nlp.x_lb, ubx=nlp.x_ub, lbg=nlp.g_lb, ubg=nlp.g_ub)
    values = point["x"].full().ravel().tolist()
    code = _RESULT_CODES.get(solver.stats()["return_status"], 500)
    lines = ["Bonmin", "", "Options", 3, 1, 1, 0, len(nlp.g), 0, len(values), len(values), *values, f"objno 0 {code}"]
    path.with_suffix(".sol").write_text("\n".join(map(str, lines)) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
