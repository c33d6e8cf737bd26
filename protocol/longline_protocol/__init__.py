"""What nodes and sinks share. Runs on MicroPython and CPython, and does no I/O."""
