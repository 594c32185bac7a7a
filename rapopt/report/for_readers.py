"""Notes as a page gives them. Its reader has neither the writer's folders nor the command line."""

import re

_FILE = r"\.(?:csv|tsv|txt|xlsx|xlsm|xls|ods|toml|json|xml|py|db)\b"
_LEADING_FOLDERS = re.compile(rf"^(?:[A-Za-z]:)?[^:;'\"]*?[/\\](?=[^/\\:;]+{_FILE})", re.IGNORECASE)
_FOLDERS = re.compile(rf"[^\s'\"(]*[/\\](?=[^\s/\\]+{_FILE})", re.IGNORECASE)
_COMMAND = re.compile(r"(?<![\w'\"-])--[a-z]{3}|`rapopt ")
_PLAINLY = {"with --rows parts": "in a bill of materials"}  # where a flag is part of the cause, and no advice


def for_readers(note: str) -> str:
    """Files go by their own names, and the advice ends before the clause that names a flag or a command."""
    opening = note.partition("/")[0].partition("\\")[0]
    text = _FOLDERS.sub("", note if " " in opening else _LEADING_FOLDERS.sub("", note))
    for flag, words in _PLAINLY.items():
        text = text.replace(flag, words)
    if (command := _COMMAND.search(text)) is None:
        return text
    before = text[: command.start()]
    end = max(before.rfind("; "), before.rfind(". "))
    end = end if end > 0 else before.rfind(", ")
    return text[:end] + "." * text.endswith(".") if end > 0 else text
