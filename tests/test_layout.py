import graphlib
import re
from pathlib import Path

import rapopt

ROOT = Path(__file__).parent.parent
# From the bottom up. A layer imports only from itself and from those before it.
LAYERS = [
    "errors version clock parallel arrays tolerances arguments compiled formulations", "problem", "reliability",
    "structure", "evaluator strategies", "menus", "exact", "rules", "heuristics", "solvers", "simulation", "methods",
    "io", "results", "fronts", "api", "lab", "report", "cli",
]  # fmt: skip
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names.split()}
IMPORTS = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts): re.findall(
        r"from (rapopt\.[\w.]+)", file.read_text("utf-8")
    )
    for file in (ROOT / "rapopt").rglob("*.py")
}


def test_imports_go_one_way():
    for module, imports in IMPORTS.items():
        if (part := module.split(".")[1]) not in ("__init__", "__main__"):
            for imported in imports:
                assert RANK[imported.split(".")[1]] <= RANK[part], f"{module} imports {imported}"


def test_no_modules_import_each_other():
    assert len(list(graphlib.TopologicalSorter(IMPORTS).static_order())) >= len(IMPORTS)


def test_no_public_name_hides_a_module():
    assert not set(rapopt.__all__) & {module.split(".")[1] for module in IMPORTS}


def test_formulations_know_nothing_of_rapopt():
    for file in (ROOT / "formulations").glob("*.py"):
        assert not re.search(r"(from|import) (rapopt|\.\.)", file.read_text("utf-8")), file.name
