"""The JSON Schema of a problem file, made from the data model. `python -m rapopt.io.schema` prints it.

pydantic's own schema won't do. It knows neither texts with units, nor one value for a list, nor the keys that `load`
takes away first, and it changes with pydantic's version.
"""

import inspect
import json
import re
import types
from collections.abc import Callable, Iterable, Iterator
from typing import Annotated, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from rapopt.io.options import TABLE_KEYS
from rapopt.problem import Block, Component, Problem, Range, Subsystem
from rapopt.problem.component import LIFE_KEYS
from rapopt.problem.fields import Record, as_list
from rapopt.problem.quantities import MARKS, WithUnits
from rapopt.problem.subsystem import Registry

Schema = dict[str, object]

DIALECT = "http://json-schema.org/draft-07/schema#"  # the newest that editors widely know
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum"}
_LENGTHS = {"min_length": "minItems", "max_length": "maxItems"}
_WITH_UNIT: Schema = {
    "description": 'a number with its unit, such as "5 years", "99.9%" or "$50k"',
    "type": "string",
    "pattern": r"\d",
    "not": {"pattern": r"^\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*$"},
}
_OF_A_TABLE: dict[str, Schema] = {
    "table": {"description": "a parts table, relative to this file.", "type": "string"},
    "rows": {"description": "what a subsystem's rows in the table are.", "enum": ["alternatives", "parts"]},
    "columns": {
        "description": "the meanings of the table's headers.",
        "type": "object",
        "additionalProperties": {"type": "string"},
    },
    "decimal": {"description": "the table's decimal mark.", "enum": [*MARKS, *MARKS.values()]},
    "sheet": {"description": "the workbook's sheet, or several.", "type": ["string", "array"]},
}


def _constraints(metadata: Iterable[object]) -> Iterator[object]:
    for item in metadata:
        yield from item.metadata if isinstance(item, FieldInfo) else [item]


def _keywords(names: dict[str, str], constraints: list[object]) -> Schema:
    return {word: getattr(item, name) for item in constraints for name, word in names.items() if hasattr(item, name)}


def _takes_units(key: str, in_table: bool) -> bool:
    """Asks the reader of units itself, so that the two can't differ."""
    reader = WithUnits({})
    reader.convert({"resource": "1 unit"} if in_table else "1 unit", key)
    return reader.changed


def _meanings(record: type[Record]) -> dict[str, str]:
    """From the docstring's attributes."""
    entries = re.findall(r"^    (\w[\w, ]*): (.*(?:\n {8}.*)*)", inspect.getdoc(record) or "", re.MULTILINE)
    return {key: " ".join(text.split()) for keys, text in entries for key in keys.split(", ")}


def _reference(name: str) -> Schema:
    return {"$ref": f"#/definitions/{name}"}


class _Describer:
    def __init__(self) -> None:
        self.definitions: dict[str, Schema] = {"WithUnit": _WITH_UNIT}

    def properties(self, record: type[Record], key: str | None = None) -> dict[str, Schema]:
        """A range's ends have the units of the `key` that holds it."""
        found: dict[str, Schema] = {}
        meanings = _meanings(record)
        for name, field in record.model_fields.items():
            own = self.value(field.annotation, field.metadata, key or name)
            found[name] = {"description": meanings[name]} if name in meanings else {}
            found[name] |= {"allOf": [own]} if "$ref" in own else own  # what stands beside a $ref is ignored
        return found

    def table(self, record: type[Record], key: str | None = None) -> Schema:
        required = [name for name, field in record.model_fields.items() if field.is_required()]
        schema: Schema = {
            "description": (inspect.getdoc(record) or "").partition("\n")[0],
            "type": "object",
            "properties": self.properties(record, key),
            "additionalProperties": False,
        }
        if record is Component:
            schema["oneOf"] = [{"required": [k], "properties": {k: {"not": {"type": "null"}}}} for k in LIFE_KEYS]
        if record is Block:
            schema["oneOf"] = [{"required": [k], "properties": {k: {"type": "array"}}} for k in ("members", "either")]
        return schema | ({"required": required} if required else {})

    def value(self, kind: object, metadata: Iterable[object], key: str, in_table: bool = False) -> Schema:
        origin, arguments, constraints = get_origin(kind), get_args(kind), list(_constraints(metadata))
        if origin is Annotated:
            return self.value(arguments[0], [*arguments[1:], *constraints], key, in_table)
        if origin in (Union, types.UnionType):
            in_files = (option for option in arguments if get_origin(option) is not Callable)
            return {"anyOf": [self.value(option, constraints, key, in_table) for option in in_files]}
        if origin is Literal:
            return {"enum": list(arguments)}
        if origin is dict:
            return {"type": "object", "additionalProperties": self.value(arguments[1], (), key, in_table=True)}
        if origin is tuple:
            item, fixed = self.value(arguments[0], (), key), arguments[-1] is not ...
            lengths = dict.fromkeys(_LENGTHS.values(), len(arguments)) if fixed else _keywords(_LENGTHS, constraints)
            listed: Schema = {"type": "array", "items": item, **lengths}
            return {"anyOf": [item, listed]} if as_list in (getattr(c, "func", None) for c in constraints) else listed
        if kind in (int, float):
            number: Schema = {"type": "integer" if kind is int else "number", **_keywords(_BOUNDS, constraints)}
            return {"anyOf": [number, _reference("WithUnit")]} if _takes_units(key, in_table) else number
        if kind is str and key == "strategy":  # any other name may be a plugin's
            return {"type": "string", "examples": list(Registry.built_in)}
        if kind is Range:
            return self.table(Range, key)
        if isinstance(kind, type) and issubclass(kind, Record):
            self.definitions[kind.__name__] = self.table(kind)
            return _reference(kind.__name__)
        plain: dict[object, Schema] = {
            str: {"type": ["string", "number"]},  # a number may be a name
            bool: {"type": "boolean"},
            types.NoneType: {"type": "null"},
            object: {},
        }
        return plain[kind]


def problem_schema() -> Schema:
    describer = _Describer()
    properties = describer.properties(Problem) | {key: _OF_A_TABLE[key] for key in ("table", *TABLE_KEYS)}
    for key in ("scenarios", "demand_curve"):  # each may name a table instead
        properties[key]["type"] = ["array", "string"]
    properties["$schema"] = {"description": "where an editor finds this schema.", "type": "string"}
    properties["defaults"] = {
        "description": "subsystem keys, for the subsystems that lack them.",
        "allOf": [_reference(Subsystem.__name__)],
    }
    # A subsystem's components may come from the defaults or the table, and the subsystems from a table or a fault tree.
    del describer.definitions[Subsystem.__name__]["required"]

    def has(key: str, inner: str) -> Schema:
        return {"required": [key], "properties": {key: {"type": "object", "required": [inner]}}}

    def each_subsystem_has(*keys: str) -> Schema:
        return {"properties": {"subsystems": {"items": {"anyOf": [{"required": [key]} for key in keys]}}}}

    return {
        "$schema": DIALECT,
        "title": "rapopt problem file",
        "type": "object",
        "properties": properties,
        "additionalProperties": False,
        "dependencies": {key: ["table"] for key in TABLE_KEYS},
        "allOf": [
            {"anyOf": [{"required": ["subsystems"]}, {"required": ["table"]}, has("structure", "fault_tree")]},
            each_subsystem_has("name"),
            {
                "anyOf": [
                    each_subsystem_has("components", "same_as"),
                    {"required": ["table"]},
                    has("defaults", "components"),
                    has("structure", "fault_tree"),
                ]
            },
        ],
        "definitions": dict(sorted(describer.definitions.items())),
    }


if __name__ == "__main__":
    print(json.dumps(problem_schema(), indent=1))
