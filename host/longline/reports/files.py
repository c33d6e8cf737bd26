"""Writing results without harming what is already there."""

import os
from collections.abc import Iterable
from pathlib import Path

from longline.errors import LonglineError
from longline.storage import is_database


def check_output(path: Path) -> None:
    """Call before opening a database: a slip of the hand must not replace years of readings."""
    if path.is_dir() or not path.parent.is_dir():
        raise LonglineError(f"{path} cannot be written; name a file in a folder that exists")
    if path.is_file() and is_database(path):
        raise LonglineError(f"{path} is a database, and would be lost; write to another file")


def write_pieces(path: Path, pieces: Iterable[str]) -> None:
    """The file appears whole or not at all; a pipe or a device is written as it is."""
    direct = path.is_symlink() or (path.exists() and not path.is_file())
    target = path if direct else path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        with target.open("w", encoding="utf-8", newline="") as file:
            file.writelines(pieces)
        if not direct:
            target.replace(path)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise LonglineError(f"{path} cannot be written: {error.strerror}") from error
    finally:
        if not direct:
            target.unlink(missing_ok=True)
