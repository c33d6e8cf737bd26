"""Finds the Unix port of MicroPython."""

import os
import shutil
import sysconfig


def find_micropython() -> str | None:
    """On PATH, or in this Python's own environment even if that is not activated."""
    folders = os.pathsep.join([os.environ.get("PATH", os.defpath), sysconfig.get_path("scripts")])
    return shutil.which("micropython", path=folders)
