"""Writing results without harming what is already there."""

from pathlib import Path

from longline.errors import LonglineError
from longline.storage import is_database


def check_output(path: Path) -> None:
    """Call before opening a database: a slip of the hand must not replace years of readings."""
    if path.is_dir() or not path.parent.is_dir():
        raise LonglineError(f"{path} cannot be written; name a file in a folder that exists")
    owner = Path(str(path).removesuffix("-wal").removesuffix("-shm"))  # SQLite's side files
    if owner.is_file() and is_database(owner):
        raise LonglineError(f"{path} is a database, and would be lost; write to another file")
