"""Results as plain data and tables."""

import html
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


def jsonable(value: Any) -> Any:
    """Plain data for strict JSON, which has no infinity: that becomes null."""
    if isinstance(value, Mapping):
        return {key: jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


def with_resources(row: Mapping[str, Any], amounts: Mapping[str, Any], suffix: str = "") -> dict[str, Any]:
    """A table's row with a column for each resource; one named like another column is marked apart."""
    return {**row, **{(f"{name} (use)" if name + suffix in row else name + suffix): v for name, v in amounts.items()}}


def records_of(frame: "pd.DataFrame") -> list[dict[str, Any]]:
    return jsonable(frame.astype(object).where(frame.notna(), None).to_dict("records"))  # type: ignore[call-overload]


def html_table(caption: str, frame: "pd.DataFrame") -> str:
    table = frame.to_html(index=False, na_rep="", max_rows=40, float_format="{:.10g}".format)
    return f"<p>{html.escape(caption)}</p>{table}"
