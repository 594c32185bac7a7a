"""Reads text however it was saved, and writes files whole or not at all."""

import codecs
import json
import os
import re
import tomllib
import unicodedata
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Protocol

from pydantic_core import from_json, to_json

from rapopt.errors import InputError, TooLargeError, writable
from rapopt.io.ledger import enter_input, enter_output
from rapopt.problem.memory import no_collection

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")
TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", *WORKBOOK_SUFFIXES)
MAX_BYTES = 500_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_KEPT: ContextVar[dict[Path, bytes]] = ContextVar("kept")
_TWICE = "is there twice"
_SYNTAX_CAUSES = {
    "overwrite|twice|Duplicate|redefine|immutable": "a key or a table is given twice",
    "escape|Unescaped": "a backslash in a text should be doubled",
    "Unterminated|Illegal character|control character|invalid character": "a quotation mark is not closed",
    "property name|trailing comma": "a key should be in double quotes, and no comma should follow the last entry",
    "Invalid value|Expecting value|Expected newline": "a value should be a plain number, or else be in quotes",
    "delimiter|Unclosed|Extra data|declaration": "a comma, a colon or a bracket is missing, or is one too many",
    "key|statement": "a line should be key = value, with a key that has spaces in quotes",
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp932", "gbk", "cp949", "big5"]


class DataFrame(Protocol):
    """A pandas DataFrame, named without importing pandas."""

    @property
    def iloc(self) -> object: ...


def is_table(source: object) -> bool:
    return source.suffix.lower() in TABLE_SUFFIXES if isinstance(source, Path) else hasattr(source, "iloc")


@contextmanager
def keeping_files(kept: dict[Path, bytes]) -> Iterator[None]:
    """Within it, a file is taken from `kept` if it is there, and is put there if not."""
    token = _KEPT.set(kept)
    try:
        yield
    finally:
        _KEPT.reset(token)


def read_bytes(path: Path) -> bytes:
    if path not in (kept := _KEPT.get({})):
        kept[path] = _from_disk(path)
    return kept[path]


def _from_disk(path: Path) -> bytes:
    enter_input(path)
    try:
        with path.open("rb") as stream:
            data = stream.read(min(path.stat().st_size or MAX_BYTES, MAX_BYTES) + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: can't be read: {getattr(error, 'strerror', 'no file can have that name')}") from None
    if len(data) > MAX_BYTES:
        raise TooLargeError(f"{path}: is over {MAX_BYTES // 10**6} MB")
    return data


def _looks_western(text: str) -> bool:
    """Western text has its accents among plain letters; other scripts read as Windows-1252 give runs of them."""
    runs = "".join(" " if letter.isascii() or letter in "\xa0€£" else "x" for letter in text).split()
    odd = re.search(r"[A-Za-z][³¹¿¥£¾¡‹„†‡ˆ‰][A-Za-z]|ƒ", text)
    return not odd and sum(len(run) for run in runs if len(run) > 2) <= 0.2 * sum(map(len, runs))


def _is_damaged_utf8(data: bytes) -> bool:
    """A code page's bytes are seldom valid UTF-8, so a few bad letters among good ones mean a stray byte."""
    text = data.decode(errors="replace")
    bad = text.count("\ufffd")
    return bad < 4 and 2 * bad <= len(re.findall(r"[^\x00-\x7f]", text))


def _guess_code_page(data: bytes) -> str | None:
    sample = b"\n".join([line for line in data.splitlines() if not line.isascii()][:300])
    try:
        data.decode("cp1252")
        if _looks_western(sample.decode("cp1252")):
            return "cp1252"
    except UnicodeDecodeError:
        pass
    from charset_normalizer import from_bytes

    for pages in (_CODE_PAGES, None):
        if match := from_bytes(sample, cp_isolation=pages).best():
            return match.encoding
    return None


def decoded(path: Path, data: bytes, notes: list[str], encoding: str | None = None) -> str:
    """With Unix line ends. A code page that had to be guessed is named in `notes`."""
    encoding = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:2000].count(0) > len(data[:2000]) / 8:
        encoding = "utf-16-le" if data[1:2000:2].count(0) > data[0:2000:2].count(0) else "utf-16-be"
    try:
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            if encoding or _is_damaged_utf8(data) or not (encoding := _guess_code_page(data)):
                raise
            text = data.decode(encoding)
            notes.append(f"{path}: is not UTF-8, and was read as {encoding}; if names look wrong, save it as UTF-8")
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"{path}, line {line}: is not {encoding or 'readable'} text; save it as UTF-8") from None
    except (LookupError, ValueError):
        raise InputError(f"unknown encoding {encoding!r}") from None
    if "\0" in text.rstrip("\0"):
        raise InputError(f"{path}: is not a text file")
    if text != writable(text):
        raise InputError(f"{path}: holds half of a Unicode character (a lone surrogate); save it as UTF-8")
    text = text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text)


def _distinct_keys(pairs: list[tuple[str, object]]) -> dict[str, object]:
    table = dict(pairs)
    if len(table) < len(pairs):
        keys = [key for key, _ in pairs]
        owner = f" of {table['name']!r}" if "name" in table else ""
        raise ValueError(f"the key {next(key for key in table if keys.count(key) > 1)!r}{owner} {_TWICE}")
    return table


def _read_json(text: str) -> object:
    """pydantic's parser is three times quicker, but lets a key stand twice. Where none did, no colon goes missing."""
    with suppress(ValueError):  # Python's parser then says why
        data = from_json(text)
        if "\\u003" not in text and to_json(data).count(b":") == text.count(":"):
            return data
    return json.loads(text, object_pairs_hook=_distinct_keys)


def _syntax_fault(text: str, error: ValueError, language: str) -> str:
    """The place and the cause, in the words of someone who edits the file and not of its parser."""
    said, lines = str(error), text.rstrip().split("\n")
    if said.endswith(_TWICE):
        return f": is not valid {language}: {said}"
    place = re.search(r"line (\d+),? column (\d+)", said)
    number = min(int(place[1]), len(lines)) if place else len(lines)
    line, column = lines[number - 1], int(place[2]) if place else len(lines[-1])
    cause = next((cause for pattern, cause in _SYNTAX_CAUSES.items() if re.search(pattern, said)), "check it")
    if any(quote in line for quote in "“”"):
        cause = "it has curly quotes, which should be straight"
    elif place is None or getattr(error, "pos", 0) >= len(text.rstrip()):
        cause = "the file ends too soon, with a bracket or a quotation mark still open, or a value missing"
    return f", line {number}: is not valid {language} at {line[max(column - 30, 0) : column + 20].strip()!r}: {cause}"


@no_collection()
def read_data(path: Path, notes: list[str], encoding: str | None = None) -> object:
    """TOML or JSON, by the extension or else by how it begins."""
    text, suffix = decoded(path, read_bytes(path), notes, encoding), path.suffix.lower()
    if not text.strip():
        raise InputError(f"{path}: is empty")
    is_json = suffix == ".json" or (suffix != ".toml" and text.lstrip().startswith(("{", "[{", "[\n")))
    try:
        return _read_json(text) if is_json else tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: its lists and tables are nested too deep") from None
    except ValueError as error:
        if "int_max_str_digits" in str(error) and (huge := re.search(r"(?<![\d_])[\d_]{4000}", text)):
            line = text.count("\n", 0, huge.start()) + 1
            raise InputError(f"{path}, line {line}: a number of over 4,000 digits is too large") from None
        raise InputError(f"{path}{_syntax_fault(text, error, 'JSON' if is_json else 'TOML')}") from None


def suffix_among(path: Path, suffixes: Sequence[str]) -> str:
    """The format to write. Also checks the place, so that long work does not end in a file that can't be saved."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name should end in one of {', '.join(suffixes)}")
    if os.path.isdir(path) or not os.path.isdir(path.parent):
        raise InputError(
            f"{path}: can't be written: " + ("it is a folder" if os.path.isdir(path) else "there is no such folder")
        )
    return path.suffix.lower()


def write_files(files: Mapping[Path, bytes]) -> None:
    """Each is written beside its place, and all are moved in only when all are whole."""
    for path in files:
        enter_output(path)
    drafts: dict[Path, Path] = {}
    try:
        for path, data in files.items():
            target = path.resolve()
            drafts[target] = draft = target.with_name(f".{uuid.uuid4().hex}.part")
            with draft.open("wb") as stream:
                stream.write(data)
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                draft.chmod(target.stat().st_mode)
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: can't be written: {error.strerror}") from None
    finally:
        for draft in drafts.values():
            if os.path.exists(draft):
                draft.unlink()
