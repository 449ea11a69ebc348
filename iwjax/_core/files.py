"""Atomic writes: a file is written whole or not at all."""

import itertools
import logging
import os
import time
from pathlib import Path

# On Windows no file can be replaced while it is open, as it briefly is in a virus scanner.
_SECONDS_BEFORE_RETRIES = (0.02, 0.1, 0.5)


def write_whole(path: Path, content: str | bytes) -> None:
    """Write a file atomically, by renaming a temporary file beside it.

    After a crash or a full disk, the path has either its old content or its new content.
    """
    draft = path.with_name(f".{path.name}.{os.getpid()}.draft")
    try:
        with open(draft, "wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        _replace(draft, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def _replace(draft: Path, path: Path) -> None:
    """Rename `draft` to `path`, trying again a few times if permission is refused."""
    for seconds in _SECONDS_BEFORE_RETRIES:
        try:
            return os.replace(draft, path)
        except PermissionError:
            time.sleep(seconds)
    return os.replace(draft, path)


def write_output(path: Path, content: str | bytes) -> None:
    """Write a file that people open in other programs.

    If it cannot be replaced, as while Excel has it open on Windows, write the content beside it
    under an unused name, and log a warning.
    """
    try:
        write_whole(path, content)
    except PermissionError:
        if not path.exists():
            raise
        names = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
        beside = next(name for name in names if not name.exists())
        write_whole(beside, content)
        logging.getLogger("iwjax").warning(
            "%s is open in another program, or protected. The new one is %s.", path, beside.name
        )
