"""The base of the data classes, their field types, and the wording of their errors."""

import numbers
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, ClassVar, NoReturn, Self, TypeVar

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from rapopt.errors import InputError, refuse_unwritable, unknown
from rapopt.problem.memory import no_collection
from rapopt.problem.quantities import SilTarget, Unread, WithUnits

MAX_UNITS = 1000
MAX_FLEET = 100_000  # units, where their failures are one Poisson count
MAX_AMOUNT = 1e30
SHOWN_ERRORS = 8
MAX_TEXT = 1_000_000  # with a limit, pydantic also checks that a text is valid Unicode


Value = TypeVar("Value")


class FrozenDict(dict[str, Value]):
    """A dict that can't be changed after it has been checked."""

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("rapopt's problems are immutable; use with_limits, or build a new one")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[object, ...]:
        return FrozenDict, (dict(self),)


def _whole(value: object) -> object:
    """Take 3.0 and NumPy's integers as 3; leave the rest for the strict check to refuse."""
    if isinstance(value, int) or not isinstance(value, numbers.Real):
        return value
    return int(number) if (number := float(value)).is_integer() and abs(number) < 1e18 else value


def _keeping_band(value: object, check: ValidatorFunctionWrapHandler) -> object:
    return value if isinstance(value, SilTarget) else check(value)


def as_list(value: object) -> object:
    """Let one value stand for a list of one."""
    return value if isinstance(value, list | tuple | np.ndarray | range) else (value,)


Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Amount = Annotated[Number, Field(ge=0, le=MAX_AMOUNT)]
Positive = Annotated[Number, Field(gt=0, le=MAX_AMOUNT)]
Probability = Annotated[Number, Field(ge=0, le=1)]
Target = Annotated[Probability, WrapValidator(_keeping_band)]
Whole = Annotated[int, Field(strict=True), BeforeValidator(_whole)]
Count = Annotated[Whole, Field(ge=0, le=MAX_UNITS)]
UnitCount = Annotated[Whole, Field(ge=0, le=MAX_FLEET)]
Flag = Annotated[bool, Field(strict=True)]
Name = Annotated[str, Field(pattern=r"[^\s\x1c-\x1f]")]  # anything but what `str.strip` takes
Amounts = Annotated[dict[Name, Amount], AfterValidator(FrozenDict)]
NOTHING: dict[str, float] = FrozenDict()

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
    from pydantic_core import ErrorDetails
else:
    ModelMetaclass = type(BaseModel)


class Explaining(ModelMetaclass):
    """Makes `Component(...)` raise InputError. An `__init__` would run for nested data too, and hide where."""

    def __call__(cls, *values: object, **data: object) -> object:
        assert issubclass(cls, Record)
        named = dict(zip(cls.model_fields if cls.positional else (), values, strict=False))
        if len(named) < len(values) or named.keys() & data:
            raise TypeError(f"{cls.__name__}() got {len(values)} values without their names; name each once")
        return cls.parse(named | data)


class Record(BaseModel, metaclass=Explaining):
    model_config = ConfigDict(
        frozen=True, extra="forbid", coerce_numbers_to_str=True, str_max_length=MAX_TEXT, defer_build=True
    )
    positional: ClassVar[bool] = False  # whether its fields may be given in order, without their names

    @classmethod
    @no_collection()
    def parse(cls, data: object) -> Self:
        """Units in texts are looked for only once plain numbers have failed, so that large files pay nothing."""
        if isinstance(data, Mapping) and "reference" in data:
            refuse_unwritable({"reference": data["reference"]})
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            failure = error
        except (ValueError, OverflowError):  # pydantic lets these through, from such as a huge integer for a name
            refuse_unwritable(data)
            raise
        refuse_unwritable(data)
        if (converted := cls._with_units_read(data)) is not None:
            try:
                return cls.model_validate(data := converted)
            except ValidationError as error:
                failure = error
        raise InputError(_explain(cls, data, failure))

    @classmethod
    def _with_units_read(cls, data: object) -> object:
        given = data.get("resource_units", {}) if isinstance(data, Mapping) else None
        if not isinstance(given, Mapping) or not all(isinstance(unit, str) for unit in given.values()):
            return None
        reader = WithUnits(dict(given))
        converted = reader.convert(data)
        if isinstance(converted, dict) and "resource_units" in cls.model_fields:
            converted["resource_units"] = reader.units
        return converted if reader.changed else None

    def to_dict(self) -> dict[str, object]:
        """The same keys as in a problem file."""
        return self.model_dump(mode="json", exclude_defaults=True)


def require_distinct(kind: str, names: Iterable[str]) -> None:
    listed = list(names)
    for name, times in Counter(listed).items() if len(set(listed)) < len(listed) else ():
        if times > 1:
            raise ValueError(f"duplicate {kind} name {name!r}")


_SINGULAR = {"subsystems": "subsystem", "components": "component", "activities": "activity", "blocks": "block"}
_SINGULAR |= {"scenarios": "scenario", "demand_curve": "demand_curve, level", "states": "state"}
_NAMED = (*_SINGULAR.values(), "strategy")
_PLAIN_WORDS = {
    "missing": "is missing",
    "tuple_type": "should be a list",
    "dict_type": "should be a table of keys and values",
    "model_type": "should be a table of keys and values",
    "too_short": "can't be empty",
    "finite_number": "should be a finite number",
    "float_type": "should be a number",
    "int_type": "should be a whole number",
    "bool_type": "should be true or false",
}


def _explain(root: type[Record], data: object, error: ValidationError) -> str:
    faults = error.errors()
    # A list whose items all failed is also reported as empty, which it is not.
    faults = [fault for fault in faults if not (fault["type"] == "too_short" and fault["input"])] or faults
    lines = list(dict.fromkeys(_sentence(root, data, fault) for fault in faults[:SHOWN_ERRORS]))
    if len(faults) > SHOWN_ERRORS:
        lines.append(f"... and {len(faults) - SHOWN_ERRORS} more")
    return "\n".join(lines)


def _sentence(root: type[Record], data: object, fault: "ErrorDetails") -> str:
    path = [step for step in fault["loc"] if not (isinstance(step, str) and step.startswith("<"))]
    if fault["type"] == "extra_forbidden":
        cause = unknown("key", key := path.pop(), _keys_of(root, path))
        if path and key in root.model_fields and root.__name__ == "Problem":
            cause = f"unknown key {key!r}; it is the whole problem's, so in TOML move it above the first [table]"
    elif fault["type"] == "value_error":
        cause = str(fault["ctx"]["error"])
    elif fault["type"] == "string_pattern_mismatch":
        cause = "a name can't be empty"
    elif fault["type"] == "less_than_equal" and fault["ctx"]["le"] == MAX_AMOUNT:
        cause = f"{float(fault['input']):g} is over the largest amount, {MAX_AMOUNT:g}"
    elif isinstance(fault["input"], Unread):
        cause = fault["input"].cause
    elif fault["type"] == "too_long":
        cause = f"has more than the {fault['ctx']['max_length']:,} entries that rapopt takes"
    else:
        cause = _PLAIN_WORDS.get(fault["type"]) or fault["msg"].removeprefix("Input ")
        if isinstance(fault["input"], str | int | float):
            cause += f", not {fault['input']!r:.60}"
    place = _place(data, path)
    if root.__name__.lower() in _NAMED and isinstance(data, Mapping) and "name" in data:
        place.insert(0, f"{root.__name__.lower()} {data['name']!r}")
    return f"{', '.join(place)}: {cause}" if place else cause


def _place(data: object, path: list[str | int]) -> list[str]:
    """Name list items by their names: `subsystem 'pump', component 'P-100', uses.cost`."""
    owners: list[str] = []
    keys: list[str] = []
    for step in path:
        try:
            data = data[step]  # type: ignore[index]
        except (KeyError, IndexError, TypeError):
            data = None
        if isinstance(step, int) and keys and keys[-1] in _SINGULAR:
            name = data.get("name", data.get("level")) if isinstance(data, Mapping) else None
            owners.append(f"{_SINGULAR[keys[-1]]} " + (f"number {step + 1}" if name is None else repr(name)))
            keys = []
        elif isinstance(step, str):
            keys.append(step)
    return [*owners, ".".join(keys)] if keys else owners


def _keys_of(record: type[Record], path: list[str | int]) -> list[str]:
    for step in path:
        if isinstance(step, str) and step in record.model_fields:
            record = _record_in(record.model_fields[step].annotation) or record
    return [*record.model_fields, *(["defaults", "table"] if record.__name__ == "Problem" else [])]


def _record_in(annotation: object) -> type[Record] | None:
    if isinstance(annotation, Explaining):
        return annotation  # type: ignore[return-value]
    inner = (_record_in(argument) for argument in getattr(annotation, "__args__", ()))
    return next((record for record in inner if record), None)
