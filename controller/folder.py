"""The service's data folder: its lock, and the core's memory on disk."""

import errno
import json
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from filelock import FileLock, Timeout
from pydantic import ConfigDict, TypeAdapter

from controller.retained import RetainedState
from controller.station.problems import CannotStart, InputError

FORMAT = 1
# Written one after the other, so that a failing card or a power cut spoils at most one.
_COPIES = ("state.json", "state.spare.json")
_ROOM = 8192  # bytes of spaces after the text, into which it can grow on a full disk
_FILE = TypeAdapter(tuple[int, RetainedState], config=ConfigDict(ser_json_inf_nan="constants", defer_build=True))

log = logging.getLogger(__name__)


class StateLost(Exception):
    """There was a memory, and no copy of it can be read."""


@contextmanager
def claim_folder(folder: Path) -> Iterator[None]:
    lock = FileLock(folder / "service.lock", blocking=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise CannotStart(f"{folder}: another Dutypoint service is using this data folder") from None
    except OSError as error:
        raise InputError(f"{folder}: cannot be the data folder: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()


def load_state(folder: Path) -> RetainedState:
    """A damaged copy is set aside. Raises MemoryLost, or InputError for a later release's file."""
    damaged = [path for path in (folder / name for name in _COPIES) if path.exists()]
    for path in damaged:
        try:
            text = path.read_bytes()
            if (found := json.loads(text)[0]) > FORMAT:
                raise InputError(f"{path}: written by a later Dutypoint, in format {found}; this one reads {FORMAT}")
            return _FILE.validate_json(text)[1]
        except InputError:
            raise
        except (OSError, ValueError, LookupError, TypeError):
            with suppress(OSError):
                _set_aside(path)
    if damaged:
        raise StateLost
    return RetainedState()


def save_state(folder: Path, memory: RetainedState) -> None:
    """Raises OSError."""
    text = _FILE.dump_json((FORMAT, memory))
    for name in _COPIES:
        path, draft = folder / name, folder / f"{name}.new"
        try:
            _write(draft, "wb", text + b" " * _ROOM)
            draft.replace(path)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT) or not path.exists():
                raise
            draft.unlink(missing_ok=True)
            _write(path, "r+b", text.ljust(path.stat().st_size))  # in the blocks that it has already
    if os.name == "posix":  # the renames too must outlast a power cut
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def _write(path: Path, mode: str, text: bytes) -> None:
    with path.open(mode) as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())


def _set_aside(path: Path) -> None:
    """An empty file stays until the next save, or a start that failed before then would pass for the very first."""
    if path.stat().st_size:
        aside = path.with_name(f"{path.name}.damaged-{datetime.now(UTC):%Y%m%dT%H%M%SZ}")
        log.warning("%s cannot be read, and is kept as %s", path, aside.name)
        path.rename(aside)
        path.touch()
