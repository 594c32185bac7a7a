"""Programs that stand in for an `.nl` solver, to inject the faults that Couenne and Bonmin have shown."""

import sys

# It solves the model with SCIP. Then `fault` may change `values`, `code` or, last of all, the file's `text`.
_SOLVING = """
import os, pathlib, signal, time
import pyscipopt
scip = pyscipopt.Model()
scip.hideOutput()
count = int(open("model.nl").readlines()[1].split()[0])
pathlib.Path("model.col").write_text("".join(f"v{{column}}\\n" for column in range(count)))
scip.readProblem("model.nl")
columns = sorted((v for v in scip.getVars() if v.name[1:].isdigit()), key=lambda v: int(v.name[1:]))
{before}
scip.optimize()
values = [scip.getVal(column) for column in columns] if scip.getNSols() else []
code, cut = 3 if values else 220, None
{fault}
lines = ["stand-in", "", "Options", 3, 1, 1, 0, 5, 0, count, len(values), *values, f"objno 0 {{code}}"]
pathlib.Path("model.sol").write_text(("\\n".join(map(str, lines)) + "\\n")[:cut])
"""


def program(folder, name, body):
    path = folder / name
    path.write_text(f"#!{sys.executable}\n{body}\n")
    path.chmod(0o755)
    return str(path)


def couenne(folder, fault="", before=""):
    return program(folder, "couenne", _SOLVING.format(fault=fault, before=before))


def answering(folder, code, name="couenne", pause=0):
    """Writes that code and no point, without looking at the model."""
    text = f"x\n\nOptions\n3\n1\n1\n0\n0\n0\n0\n0\nobjno 0 {code}\n"
    path = folder / name
    path.write_text(f"#!/bin/sh\ntrap : INT\nsleep {pause}\nprintf '{text}' > model.sol\n")
    path.chmod(0o755)
    return str(path)
