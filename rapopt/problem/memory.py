"""Keeps a large problem cheap to hold. It is millions of small objects, with no cycles among them."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from pydantic import BaseModel

MANY_OBJECTS = 100_000  # fewer take the collector no time worth saving


@contextmanager
def no_collection() -> Iterator[None]:
    """For work that makes many lasting objects. They go straight to the oldest generation, unsearched."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if gc.get_count()[0] > MANY_OBJECTS and not gc.get_freeze_count():  # what a caller froze must stay frozen
            gc.freeze()
            gc.unfreeze()
        if was_on:
            gc.enable()


@cache
def _blank(record: type[BaseModel]) -> dict[str, object]:
    """The defaults, in the dict of an ordinary object, whose copies share their table of keys (PEP 412)."""
    holder = type("Holder", (), {})()
    for key, field in record.model_fields.items():
        setattr(holder, key, field.default)
    return vars(holder)


_given_sets: dict[frozenset[str], set[str]] = {}
_set_values, _set_given = (vars(BaseModel)[slot].__set__ for slot in ("__dict__", "__pydantic_fields_set__"))


def compact(record: BaseModel) -> None:
    """pydantic gives each record its own table of keys and set of given keys. Frozen ones can share both."""
    values, own, given = _blank(type(record)).copy(), record.__dict__, record.__pydantic_fields_set__
    for key in given:
        values[key] = own[key]
    _set_values(record, values)
    _set_given(record, _given_sets.setdefault(frozenset(given), given))
