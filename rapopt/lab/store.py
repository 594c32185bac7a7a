"""Finished runs in an SQLite file. Each is committed at once, so a killed campaign loses only those in hand."""

import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager

from rapopt.errors import InputError
from rapopt.lab.records import RunRecord

STORE_FORMAT = 1
APPLICATION_ID = 0x5241504F  # "RAPO"


class Store:
    """Without a path it lives in memory."""

    def __init__(self, path: str | os.PathLike[str] | None) -> None:
        self._name = ":memory:" if path is None else os.path.abspath(path)
        with self._explained():
            self._db = sqlite3.connect(self._name, timeout=60, isolation_level=None)
            try:
                self._prepare()
            except BaseException:
                self._db.close()
                raise

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise InputError(f"{self._name}: can't be used as a benchmark store: {error}") from None

    def _prepare(self) -> None:
        def ask(query: str) -> int:
            return int(self._db.execute(query).fetchone()[0])

        if not ask("SELECT count(*) FROM sqlite_master"):
            self._db.executescript(
                "BEGIN IMMEDIATE; CREATE TABLE IF NOT EXISTS runs (key TEXT PRIMARY KEY, record TEXT NOT NULL);"
                f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {STORE_FORMAT}; COMMIT;"
            )
        if ask("PRAGMA application_id") != APPLICATION_ID:
            raise InputError(f"{self._name}: is a database, but not a benchmark store")
        if (found := ask("PRAGMA user_version")) > STORE_FORMAT:
            raise InputError(f"{self._name}: format {found} needs a newer rapopt; this one reads format {STORE_FORMAT}")

    def records(self) -> dict[str, RunRecord]:
        with self._explained():
            return {
                key: json.loads(text) for key, text in self._db.execute("SELECT key, record FROM runs ORDER BY rowid")
            }

    def put(self, key: str, record: RunRecord) -> None:
        with self._explained():
            self._db.execute("INSERT OR REPLACE INTO runs VALUES (?, ?)", (key, json.dumps(record)))

    def close(self) -> None:
        self._db.close()
