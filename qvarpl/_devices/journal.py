"""The journal: an SQLite file of tasks and counts, from which a run can be resumed."""

import errno
import json
import sqlite3
import struct
import sys
import threading
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from qvarpl._devices import keys
from qvarpl._devices.base import Backend
from qvarpl._devices.circuit import Ticket
from qvarpl._devices.experiment import Experiment
from qvarpl._inputs.checks import warn
from qvarpl._inputs.circuits.queuing import private_queue

# The statements that make each format from the one before. A new journal goes through them all.
_MIGRATIONS: tuple[list[str], ...] = (
    [
        "CREATE TABLE circuits (key TEXT PRIMARY KEY, task TEXT, position INTEGER, counts TEXT, "
        "checksum INTEGER NOT NULL)"
    ],
    ["ALTER TABLE circuits ADD token TEXT", "ALTER TABLE circuits ADD settings TEXT"],
    [],  # format 3 has new keys, beside any old ones
)
FORMAT = len(_MIGRATIONS)

_APPLICATION = int.from_bytes(b"qvar")
_MAGIC = b"SQLite format 3\0"
_HEADER = struct.Struct(">16s44xi4xi")  # SQLite's magic, user version and application id
_LOCK_WAIT = 0.5  # seconds at a time, so that an interrupt gets through
_ROW_BYTES, _OUTCOME_BYTES, _MOST_RESERVED = 1000, 30, 2**27

_COPY = "copy it to a folder of yours on another, local disk, and pass the copy"
_START_ANEW = "Pass a good copy of it, or a new path, with which every circuit is sent anew."

# The system's locks belong to a whole process, and closing any handle on a file frees them. So the
# threads that want one file take turns by a lock of their own.
_THREAD_LOCKS: dict[tuple[int, int], threading.Lock] = {}
_CREATION_LOCK = threading.Lock()


class _Row(NamedTuple):
    key: str
    task: str | None = None
    position: int | None = None
    counts: str | None = None
    checksum: int = 0
    token: str | None = None
    settings: str | None = None

    def expected_checksum(self) -> int:
        """Return the CRC of the other fields. With no token, it is the same as in format 1."""
        fields = [self.key, self.task, self.position, self.counts]
        fields += [field for field in (self.token, self.settings) if field is not None]
        return zlib.crc32("|".join(map(str, fields)).encode())

    def fill(self, experiment: Experiment) -> None:
        """Give an experiment this row's ticket and counts."""
        if self.position is not None:
            experiment.ticket = Ticket(self.task, self.position, self.token, self.settings)
        if self.counts is not None:
            experiment.counts = np.zeros(_outcomes(experiment), dtype=np.int64)
            for outcome, count in json.loads(self.counts).items():
                experiment.counts[int(outcome)] = count


class Journal:
    """An open journal. Each write is on disk by the time that it returns."""

    def __init__(self, connection: sqlite3.Connection, path: Path) -> None:
        self._connection, self._path = connection, path
        self._has_old_keys = bool(self._rows("key GLOB '[0-9]*' LIMIT 1"))

    def restore(self, experiments: Sequence[Experiment], backend: Backend) -> None:
        """Fill in the tickets and the counts that are stored for these experiments."""
        to_copy = []
        for experiment in experiments:
            if row := self._row_for(experiment.key):
                row.fill(experiment)
            elif self._has_old_keys and (row := self._old_row_for(experiment, backend)):
                row.fill(experiment)
                experiment.old_key = row.key
                if row.counts is not None:
                    to_copy.append(experiment)
        if to_copy:  # under their new keys, the counts serve on other machines too
            with suppress(ValueError):  # a journal that cannot be written is still read
                self.write(to_copy)

    def _row_for(self, key: str) -> _Row | None:
        stem = keys.stem(key)
        rows = self._rows("key BETWEEN ? AND ? ORDER BY key != ?", stem, f"{stem}~", key)
        return next((row for row in rows if keys.may_serve(row.key, key)), None)

    def _old_row_for(self, experiment: Experiment, backend: Backend) -> _Row | None:
        with private_queue():
            key = keys.old_key_of(experiment, backend)
        return next(iter(self._rows("key = ?", key)), None)

    def _rows(self, condition: str, *values: str) -> list[_Row]:
        with _translating_errors(self._path):
            found = self._connection.execute(f"SELECT * FROM circuits WHERE {condition}", values)
            return [_Row(*fields) for fields in found]

    def write(self, experiments: Iterable[Experiment]) -> None:
        """Store all of these, or none."""
        rows = []
        for experiment in experiments:
            # An old row keeps its ticket up to date, so that no stale one is left to find.
            key = experiment.old_key or experiment.key
            row = _Row(key, **experiment.ticket._asdict() if experiment.ticket else {})
            if experiment.counts is not None:
                counts = {k: n for k, n in enumerate(experiment.counts.tolist()) if n}
                row = row._replace(key=experiment.key, counts=json.dumps(counts))
            rows.append(row)
        self._store(rows)

    def reserve_space(self, experiments: Sequence[Experiment]) -> None:
        """Raise unless the counts of these can be stored, so that none is paid for in vain.

        SQLite keeps the space of a deleted row in its file, for the rows that follow.
        """
        outcomes = sum(min(_outcomes(each), each.request.shots) for each in experiments)
        size = min(len(experiments) * _ROW_BYTES + outcomes * _OUTCOME_BYTES, _MOST_RESERVED)
        self._store([_Row(key="", settings=" " * size)])
        with _translating_errors(self._path), self._connection:
            self._connection.execute("DELETE FROM circuits WHERE key = ''")

    def _store(self, rows: list[_Row]) -> None:
        checked = [row._replace(checksum=row.expected_checksum()) for row in rows]
        with _translating_errors(self._path), self._connection:
            self._connection.execute("BEGIN")
            _migrate(self._connection)
            statement = "REPLACE INTO circuits VALUES (?, ?, ?, ?, ?, ?, ?)"
            self._connection.executemany(statement, checked)


def _outcomes(experiment: Experiment) -> int:
    bits = experiment.request.bits
    return 2**bits // 2 + 1 if bits else 2


@contextmanager
def opened(path: Path | None) -> Iterator[Journal | None]:
    """Open or create a journal, and keep it from other calls and processes until the end."""
    if path is None:
        yield None
        return
    with _thread_lock(path):
        _check_file(path)
        with _translating_errors(path):
            connection = sqlite3.connect(path, timeout=_LOCK_WAIT)
        with closing(connection):
            with _translating_errors(path):
                _lock(connection, path)
                _prepare(connection, path)
            yield Journal(connection, path)


def _thread_lock(path: Path) -> threading.Lock:
    """Return the lock of a file, whatever name it goes by. Create the file if there is none."""
    try:
        with _CREATION_LOCK:
            if not path.exists():
                path.touch()
            status = path.stat()
            lock = _THREAD_LOCKS.setdefault((status.st_dev, status.st_ino), threading.Lock())
    except OSError as error:
        raise ValueError(
            f"The journal {path} cannot be reached or created ({error.strerror}). Nothing was "
            "sent. Pass a path in a folder that exists, can be written and has free space."
        ) from error
    if lock.locked():
        warn(f"Another thread is using the journal {path}. Waiting for it.", UserWarning)
    return lock


def _check_file(path: Path) -> None:
    """Raise unless this is a journal, before SQLite opens it and perhaps writes to it."""
    if not path.is_file():
        raise ValueError(f"The journal {path} cannot be opened, since it is not a file. Name one.")
    try:
        with path.open("rb") as file:
            header, has_locks = file.read(_HEADER.size), _has_locks(file)
    except OSError as error:
        remedy = "Make it readable and writable."
        raise _journal_error(path, f"cannot be opened ({error.strerror})", remedy) from error
    if header:
        magic, version, application = _HEADER.unpack(header.ljust(_HEADER.size))
        if magic != _MAGIC or application != _APPLICATION:
            raise _journal_error(
                path, "is not a qvarpl journal, or its start is damaged", _START_ANEW
            )
        _check_format(path, version)
    if not has_locks:
        raise _journal_error(path, "is on a file system that has no locks", f"To go on, {_COPY}.")


def _has_locks(file: BinaryIO) -> bool:
    """Return whether the file system has locks. If not, SQLite would report busy for ever."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB, 1)  # a byte that SQLite never locks
        except OSError as error:
            return error.errno in (errno.EAGAIN, errno.EACCES)  # somebody holds one
    return True


def _check_format(path: Path, version: int) -> None:
    if version > FORMAT:
        fault = f"has format {version}, from a newer qvarpl, and this one reads up to {FORMAT}"
        raise _journal_error(path, fault, "Upgrade qvarpl.")


def _lock(connection: sqlite3.Connection, path: Path) -> None:
    """Wait for the file's lock and keep it. The system frees it if this process dies."""
    warned = False
    while True:
        try:
            connection.execute("BEGIN EXCLUSIVE")
            break
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
        if not warned:
            warn(f"Another process is using the journal {path}. Waiting for it.", UserWarning)
            warned = True
    connection.execute("PRAGMA locking_mode = EXCLUSIVE")


def _prepare(connection: sqlite3.Connection, path: Path) -> None:
    """Check a journal and bring it up to date, in the transaction that `_lock` began."""
    _check_format(path, _format(connection))  # another process may have changed it meanwhile
    if not _format(connection):
        with connection:
            _migrate(connection)
        return
    if connection.execute("PRAGMA integrity_check").fetchone() != ("ok",):
        raise sqlite3.DatabaseError("it fails SQLite's integrity check")
    columns = _Row._fields if _format(connection) > 1 else _Row._fields[:-2]
    for fields in connection.execute(f"SELECT {', '.join(columns)} FROM circuits"):
        if (row := _Row(*fields)).checksum != row.expected_checksum():
            raise sqlite3.DatabaseError("an entry does not match its checksum")
    # A journal that cannot be written can still be read in its old format.
    with suppress(sqlite3.OperationalError), connection:
        _migrate(connection)


def _format(connection: sqlite3.Connection) -> int:
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    return version


def _migrate(connection: sqlite3.Connection) -> None:
    """Upgrade the format. Call this in a transaction, so that a kill leaves one or the other."""
    for statements in _MIGRATIONS[_format(connection) :]:
        for statement in statements:
            connection.execute(statement)
        connection.execute(f"PRAGMA application_id = {_APPLICATION}")
        connection.execute(f"PRAGMA user_version = {_format(connection) + 1}")


@contextmanager
def _translating_errors(path: Path) -> Iterator[None]:
    """Turn an error of SQLite's into its cause and a remedy."""
    try:
        yield
    except (sqlite3.Error, UnicodeError) as error:
        name = getattr(error, "sqlite_errorname", "")
        if name == "SQLITE_FULL":
            fault, remedy = "cannot be written: its disk is full", f"Free some space, or {_COPY}."
        elif name.startswith(("SQLITE_READONLY", "SQLITE_CANTOPEN", "SQLITE_PERM")):
            fault = f"cannot be written: it is read-only, or its folder takes no new file ({error})"
            remedy = f"Make both writable, or {_COPY}."
        elif name.startswith("SQLITE_IOERR"):
            fault = f"is on a disk that is full, over its quota or failing ({name})"
            remedy = f"Free some space, or {_COPY}."
        else:
            fault, remedy = f"is damaged ({error})", _START_ANEW
        raise _journal_error(path, fault, remedy) from error


def _journal_error(path: Path, fault: str, remedy: str) -> ValueError:
    return ValueError(
        f"The journal {path} {fault}. Its contents are unchanged, and nothing is sent until this "
        f"is fixed. {remedy}"
    )
