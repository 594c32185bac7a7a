"""The definitions in files of the Open-PSA Model Exchange Format: fault trees and their data. All else is refused."""

import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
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
_ROOTS = ("opsa-mef", "open-psa")  # the second is XFTA's
_TRUTHS = {"true": True, "1": True, "false": False, "0": False}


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
    if not (text := read_bytes(path)).strip():
        raise InputError(f"{path}: is empty")
    try:
        for event, root in iterparse(io.BytesIO(text), events=("start", "end")):
            root.tag = root.tag.rpartition("}")[2]
            if event == "start":  # XML Schema lets any of the format's values be padded
                root.attrib = {key: value.strip() for key, value in root.attrib.items()}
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
    if root is None or root.tag not in _ROOTS:
        raise InputError(f"{path}: is not an Open-PSA fault tree, whose outermost element is <opsa-mef> or <open-psa>")
    return root


class OpenPsa:
    """A model's definitions. A name is looked up in its own container, then among public names and full paths."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.path = " + ".join(map(str, paths))
        self.definitions: list[Definition] = []
        self.groups: dict[Definition, list[str]] = {}  # each common-cause group, with the names of its members
        self.doubts: list[str] = []
        self._known: dict[tuple[bool, str], Definition] = {}  # parameters have names of their own
        for place, self._file in enumerate(paths):
            if self._file in paths[:place]:
                raise InputError(f"{self._file}: is named twice")
            self._collect(_parse(self._file), (), private=False)

    def error(self, where: Definition, cause: str) -> InputError:
        return InputError(f"{where.path}, {where.kind.replace('-', ' ')} {where.name!r}: {cause}")

    def doubt(self, where: Definition, cause: str) -> None:
        if (doubt := Doubt(self.error(where, cause))) not in self.doubts:
            self.doubts.append(doubt)

    def _collect(self, container: Element, scope: tuple[str, ...], private: bool) -> None:
        for element in content(container):
            hidden, kind = element.get("role", "private" * private) == "private", element.tag.removeprefix("define-")
            if element.tag == "model-data":
                self._collect(element, scope, private)
            elif element.tag in _CONTAINERS:
                self._collect(element, (*scope, self._name(element)), hidden)
            elif element.tag == "define-CCF-group":
                group = Definition("CCF group", self._name(element), scope, element, self._file)
                members = element.iterfind("members/basic-event")
                self.groups[group] = [self._define("basic-event", member, scope, hidden).name for member in members]
            elif kind in _DEFINED and kind != element.tag:
                self._define(kind, element, scope, hidden)
            else:
                raise InputError(f"{self._file}: <{element.tag}> is not taken; rapopt reads fault trees and their data")

    def _name(self, element: Element) -> str:
        if not (name := element.get("name", "")):
            raise InputError(f"{self._file}: a <{element.tag}> has no name")
        return name

    def _define(self, kind: str, element: Element, scope: tuple[str, ...], private: bool) -> Definition:
        full = ".".join((*scope, self._name(element)))
        definition = Definition(kind, full if private else self._name(element), scope, element, self._file)
        for name in {full, definition.name}:
            if (first := self._known.setdefault((kind == "parameter", name), definition)) is not definition:
                elsewhere = f", here and in {first.path}" * (first.path != definition.path)
                raise self.error(definition, f"its name is defined twice{elsewhere}")
        self.definitions.append(definition)
        return definition

    def find(self, reference: Element, user: Definition) -> Definition:
        self._file = user.path
        name, kind = self._name(reference), reference.get("type", reference.tag)
        own = len(user.scope)
        for depth in (own, 0, *range(own - 1, 0, -1)):  # the format looks in the first two alone
            if found := self._known.get((kind == "parameter", ".".join((*user.scope[:depth], name)))):
                if kind not in ("event", found.kind):
                    raise self.error(user, f"{name!r} is used as a {kind}, but is defined as a {found.kind}")
                if 0 < depth < own:
                    cause = f"{name!r} is not known in its container, and was taken as {found.name!r}"
                    self.doubt(user, f"{cause}; write that in full, as other programs need it")
                return found
        if kind in ("basic-event", "event"):  # a problem file may supply it
            return self._define("basic-event", reference, (), private=False)
        raise self.error(user, unknown(kind, name, (d.name for d in self.definitions if d.kind == kind)))

    def only(self, element: Element | None, what: str, user: Definition) -> Element:
        if element is None or len(inside := content(element)) != 1:
            raise self.error(user, f"should have exactly one {what}")
        return inside[0]

    def truth(self, constant: Element, user: Definition, tag: str = "constant") -> bool:
        if constant.tag != tag or (value := constant.get("value")) not in _TRUTHS:
            raise self.error(user, f'should have <{tag} value="true"/> or "false"')
        return _TRUTHS[value]

    def whole(self, element: Element, key: str, least: int, most: int, counted: str, user: Definition) -> int:
        """An attribute that counts some of the `most` things that are `counted`."""
        match = re.fullmatch(r"\+?0*([0-9]{1,9})", text := element.get(key, ""))
        if not match or not least <= int(match[1]) <= most:
            span = f"from {least} to the number of {counted} ({most})"
            raise self.error(user, f"{key} should be {span}, not {text!r:.40}")
        return int(match[1])
