"""Results as plain data and tables."""

import html
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypeVar, cast

if TYPE_CHECKING:
    import pandas as pd


Data = TypeVar("Data")


def _plain(value: object) -> object:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


def jsonable(value: Data) -> Data:
    """Plain data of the same shape for strict JSON, which has no infinity: that becomes null."""
    return cast(Data, _plain(value))


def with_resources(row: Mapping[str, object], amounts: Mapping[str, object], suffix: str = "") -> dict[str, object]:
    """A table's row with a column for each resource; one named like another column is marked apart."""
    return {**row, **{(f"{name} (use)" if name + suffix in row else name + suffix): v for name, v in amounts.items()}}


def records_of(frame: "pd.DataFrame") -> list[dict[str, object]]:
    return jsonable(frame.astype(object).where(frame.notna(), None).to_dict("records"))  # type: ignore[call-overload]


def html_table(caption: str, frame: "pd.DataFrame", notes: Sequence[str] = ()) -> str:
    table = frame.to_html(index=False, na_rep="", max_rows=40, float_format="{:.10g}".format)
    return f"<p>{html.escape(caption)}</p>{table}" + "".join(f"<p>Note: {html.escape(note)}</p>" for note in notes)
