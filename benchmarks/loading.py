"""Seconds to load a parts table, beside pandas reading the same file and checking nothing."""

import random
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import openpyxl
import pandas as pd
from common import run, show

import rapopt

HEADER = ["Subsystem", "Part", "MTBF (h)", "Unit cost", "Weight (kg)", "Supplier"]


def write(folder: Path, count: int) -> tuple[Path, Path]:
    """Four parts to a subsystem; in the workbook, the costs have a currency format."""
    draw = random.Random(count)
    rows = [
        [
            f"stage {n // 4}",
            f"P-{n}",
            draw.randint(20_000, 900_000),
            draw.randint(100, 900_000) / 100,
            draw.randint(1, 300) / 10,
            "Acme",
        ]
        for n in range(count)
    ]
    text, workbook = folder / "parts.csv", folder / "parts.xlsx"
    pd.DataFrame(rows, columns=HEADER).to_csv(text, index=False)
    book = openpyxl.Workbook()
    sheet = book.worksheets[0]
    for row in [HEADER, *rows]:
        sheet.append(row)
    for cell in sheet["D"]:
        cell.number_format = '"$"#,##0.00'
    book.save(workbook)
    return text, workbook


def processor_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least of a few runs."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        seconds.append(time.process_time() - start)
    return min(seconds)


def tables() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for count in (10_000, 40_000):
            for path, peer in zip(write(Path(folder), count), (pd.read_csv, pd.read_excel), strict=True):
                own = processor_seconds(partial(rapopt.load, path, mission_time=8760, limits={"cost": 1e9}))
                theirs = processor_seconds(partial(peer, path), repeats=1)
                rows.append([f"{count:,}", path.suffix[1:], own, theirs, own / theirs])
    show(["rows", "format", "rapopt.load, s", "pandas, s", "ratio"], rows)


if __name__ == "__main__":
    run(tables)
