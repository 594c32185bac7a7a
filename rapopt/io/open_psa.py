"""Reads the coherent part of the Open-PSA Model Exchange Format. Whatever else it meets is refused by name."""

import io
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from rapopt.errors import Doubt, InputError, unknown
from rapopt.io.files import read_bytes
from rapopt.problem.structure import MAX_DEPTH

REFERENCES = ("gate", "basic-event", "house-event", "event")
_REMARKS = ("label", "attributes")
_CONTAINERS = ("define-fault-tree", "define-component")
_DEFINED = ("gate", "basic-event", "house-event", "parameter")
_PLAIN_UNITS = (None, "hours", "hours-1", "float", "int", "demands")
_UNIT_OF = {"rate": "hours-1", "time": "hours"}  # a probability has neither


class Chance(NamedTuple):
    """A probability of failure; or, `per_hour`, a rate that acts over the mission time."""

    value: float
    per_hour: bool = False


@dataclass(frozen=True, eq=False)
class Definition:
    kind: str
    name: str  # a private one has its containers' names before it
    scope: tuple[str, ...]
    element: Element
    path: Path


def content(element: Element) -> list[Element]:
    return [child for child in element if child.tag not in _REMARKS]


def _parse(path: Path) -> Element:
    depth, root = 0, None
    try:
        for event, root in iterparse(io.BytesIO(read_bytes(path)), events=("start", "end")):
            root.tag = root.tag.rpartition("}")[2]
            if (depth := depth + (1 if event == "start" else -1)) > MAX_DEPTH:
                raise InputError(f"{path}: its elements are nested more than {MAX_DEPTH} deep")
    except DefusedXmlException:
        raise InputError(f"{path}: declares XML entities, which rapopt never expands; write them out") from None
    except ParseError as error:
        raise InputError(
            f"{path}, line {error.position[0]}: is not valid XML; look for a tag that is not closed, or a bare & or <"
        ) from None
    except (ValueError, LookupError):
        raise InputError(f"{path}: its encoding can't be read; save it as UTF-8") from None
    if root is None or root.tag != "opsa-mef":
        raise InputError(f"{path}: is not an Open-PSA fault tree, whose outermost element is <opsa-mef>")
    return root


class OpenPsa:
    """A file's definitions. A name is looked up in its own container, then among public names and full paths."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.path = " + ".join(map(str, paths))
        self.definitions: list[Definition] = []
        self.groups: dict[str, Definition] = {}  # each common-cause group, by the names of its members
        self.doubts: list[str] = []
        self._known: dict[tuple[bool, str], Definition] = {}  # parameters have names of their own
        for self._file in paths:
            self._collect(_parse(self._file), (), private=False)

    def error(self, where: Definition, cause: str) -> InputError:
        return InputError(f"{where.path}, {where.kind.replace('-', ' ')} {where.name!r}: {cause}")

    def _collect(self, container: Element, scope: tuple[str, ...], private: bool) -> None:
        for element in content(container):
            hidden, kind = element.get("role", "private" * private) == "private", element.tag.removeprefix("define-")
            if element.tag == "model-data":
                self._collect(element, scope, private)
            elif element.tag in _CONTAINERS:
                self._collect(element, (*scope, self._name(element)), hidden)
            elif element.tag == "define-CCF-group":
                group = Definition("CCF group", self._name(element), scope, element, self._file)
                for member in self._members(group):
                    self.groups[self._define("basic-event", member, scope, hidden).name] = group
            elif kind in _DEFINED and kind != element.tag:
                self._define(kind, element, scope, hidden)
            else:
                raise InputError(f"{self.path}: <{element.tag}> is not taken; rapopt reads fault trees and their data")

    def _name(self, element: Element) -> str:
        if not (name := element.get("name", "").strip()):
            raise InputError(f"{self.path}: a <{element.tag}> has no name")
        return name

    def _define(self, kind: str, element: Element, scope: tuple[str, ...], private: bool) -> Definition:
        full = ".".join((*scope, self._name(element)))
        definition = Definition(kind, full if private else self._name(element), scope, element, self._file)
        for name in {full, definition.name}:
            if self._known.setdefault((kind == "parameter", name), definition) is not definition:
                raise self.error(definition, "its name is defined twice")
        self.definitions.append(definition)
        return definition

    def _members(self, group: Definition) -> Iterator[Element]:
        if (model := group.element.get("model")) != "beta-factor":
            raise self.error(group, f"the model {model!r} is not taken; only 'beta-factor' is")
        return group.element.iterfind("members/basic-event")

    def find(self, reference: Element, user: Definition) -> Definition:
        name, kind = self._name(reference), reference.get("type", reference.tag)
        own = len(user.scope)
        for depth in (own, 0, *range(own - 1, 0, -1)):  # the format looks in the first two alone
            if found := self._known.get((kind == "parameter", ".".join((*user.scope[:depth], name)))):
                if kind not in ("event", found.kind):
                    raise self.error(user, f"{name!r} is used as a {kind}, but is defined as a {found.kind}")
                if 0 < depth < own:
                    cause = f"{name!r} is not known in its container, and was taken as {found.name!r}"
                    doubt = Doubt(self.error(user, f"{cause}; write that in full, as other programs need it"))
                    self.doubts += [doubt] * (doubt not in self.doubts)
                return found
        if kind in ("basic-event", "event"):  # a problem file may supply it
            return self._define("basic-event", reference, (), private=False)
        raise self.error(user, unknown(kind, name, (d.name for d in self.definitions if d.kind == kind)))

    def only(self, element: Element | None, what: str, user: Definition) -> Element:
        if element is None or len(inside := content(element)) != 1:
            raise self.error(user, f"should have exactly one {what}")
        return inside[0]

    def truth(self, constant: Element, user: Definition) -> bool:
        if constant.tag != "constant" or constant.get("value") not in ("true", "false"):
            raise self.error(user, 'should have <constant value="true"/> or "false"')
        return constant.get("value") == "true"

    def _resolved(self, expression: Element, user: Definition) -> tuple[Element, Definition]:
        for _ in range(MAX_DEPTH):
            if expression.get("unit") not in _PLAIN_UNITS or user.element.get("unit") not in _PLAIN_UNITS:
                unit = expression.get("unit") or user.element.get("unit")
                raise self.error(user, f"the unit {unit!r} is not taken; give hours, or a rate for each hour")
            if expression.tag != "parameter":
                return expression, user
            user = self.find(expression, user)
            expression = self.only(user.element, "value", user)
        raise self.error(user, "its value refers to itself")

    def number(self, expression: Element, user: Definition, kind: Literal["probability", "rate", "time"]) -> float:
        expression, user = self._resolved(expression, user)
        most, unit = 1 if kind == "probability" else math.inf, expression.get("unit") or user.element.get("unit")
        if unit in _UNIT_OF.values() and unit != _UNIT_OF.get(kind):
            raise self.error(
                user, f"its unit is {unit!r}, but it is used as a {kind}; an <exponential> takes a rate, then a time"
            )
        if expression.tag not in ("float", "int"):
            raise self.error(user, f"<{expression.tag}> is not taken; give a <float> or an <exponential> law")
        try:
            value = float(expression.get("value", ""))
        except ValueError:
            value = math.nan
        if not 0 <= value <= most or math.isinf(value):
            span = "0 or more" if math.isinf(most) else f"from 0 to {most:g}"
            raise self.error(user, f"the value should be a number, {span}, not {expression.get('value')!r:.40}")
        return value

    def chance(self, expression: Element, user: Definition) -> Chance:
        expression, user = self._resolved(expression, user)
        if expression.tag != "exponential":
            return Chance(self.number(expression, user, "probability"))
        if len(arguments := content(expression)) != 2:
            raise self.error(user, "<exponential> takes a rate and a time")
        rate = self.number(arguments[0], user, "rate")
        if self._resolved(arguments[1], user)[0].tag == "system-mission-time":
            return Chance(rate, per_hour=True)
        return Chance(-math.expm1(-rate * self.number(arguments[1], user, "time")))
