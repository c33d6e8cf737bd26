"""The sink as a process: serial ports on one side, the database and its readers on the other."""

from longline.daemon.daemon import Daemon

__all__ = ["Daemon"]
