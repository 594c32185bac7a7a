"""The commented example that `rapopt init` writes."""

from rapopt.report.tables import to_workbook

SUFFIXES = (".toml", ".csv", ".xlsx")
TABLE_FLAGS = "--mission-time 8760 --limit cost=50000 --limit weight=120 --max-units 4"

_TOML = """\
# A redundancy allocation problem. Solve it with: rapopt solve THIS_FILE
format = 1
name = "cooling-loop"
mission_time = 8760             # hours; needed when a component has a rate or a life law

[limits]                        # any resources, any number of them
cost = 50000
weight = 120

[defaults]                      # any subsystem key
max_units = 4

# Subsystems are in series: all must work. For bypasses, add [structure] with paths or edges.
[[subsystems]]
name = "pump"
required = 2                    # two units must run
strategy = ["active", "cold"]   # rapopt chooses
switch = { reliability = 0.99, model = "demand" }       # for cold spares; perfect if left out

[[subsystems.components]]
name = "P-100"
mtbf = 40000                    # or failure_rate, fit, reliability or life
uses = { cost = 4200, weight = 14 }                     # for each unit
activities = [{ name = "coating", reduction = 0.3, per_unit = { cost = 900 } }]

[[subsystems.components]]
name = "P-200"
life = { law = "weibull", scale = 60000, shape = 1.5 }
uses = { cost = 7800, weight = 17 }

[[subsystems]]
name = "controller"
mixing = true                   # units of different components may work side by side
components = [
    { name = "PLC-A", fit = 9000, uses = { cost = 2600, weight = 2 } },
    { name = "PLC-B", fit = 4000, uses = { cost = 5200, weight = 3 } },
]

[[subsystems]]
name = "valve"
components = [
    { name = "V-10", failure_rate = 1.2e-5, uses = { cost = 950, weight = 8 } },
    { name = "V-20", failure_rate = 5e-6, uses = { cost = 2100, weight = 11 } },
]
"""
_REMARKS = [
    "# A row for each component that a subsystem could use. Every subsystem must work.",
    "# In place of MTBF you can give reliability or failure rate or FIT. Any column with a limit is a resource.",
    "# 'required' is how many units must run. 'strategy' is active or cold or either.",
    f"# Solve it with: rapopt solve THIS_FILE {TABLE_FLAGS}",
]
_HEADER = ["subsystem", "component", "MTBF (h)", "cost", "weight (kg)", "required", "strategy"]
_PARTS = [
    ["pump", "P-100", 40000, 4200, 14, 2, "either"],
    ["pump", "P-200", 90000, 7800, 17, None, None],
    ["controller", "PLC-A", 110000, 2600, 2, 1, "active"],
    ["controller", "PLC-B", 250000, 5200, 3, None, None],
    ["valve", "V-10", 80000, 950, 8, 1, "active"],
    ["valve", "V-20", 200000, 2100, 11, None, None],
    ["power supply", "PS-1", 60000, 700, 4, 1, "active"],
    ["power supply", "PS-2", 150000, 1600, 5, None, None],
]


def example_file(suffix: str) -> bytes:
    if suffix == ".toml":
        return _TOML.encode()
    if suffix == ".csv":
        rows = [",".join("" if value is None else str(value) for value in row) for row in [_HEADER, *_PARTS]]  # type: ignore[attr-defined]
        return "\n".join([*_REMARKS, *rows, ""]).encode()
    import pandas as pd

    remarks = pd.DataFrame({"how to use this": [remark.removeprefix("# ") for remark in _REMARKS]})
    return to_workbook({"parts": pd.DataFrame(_PARTS, columns=_HEADER), "notes": remarks})
