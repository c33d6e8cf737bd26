"""A board's REPL as mpremote uses it: raw mode, raw paste and soft reset."""

import core
import stdio

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

RAW_BANNER = b"raw REPL; CTRL-B to exit\r\n>"
WINDOW_BYTES = 128

raw = False


def execute(source: "Any", names: "dict[str, Any]", name: str = "<stdin>") -> None:
    """Run code as a board does: interruptible, and with errors printed rather than raised."""
    core.interrupt_byte = 3
    failure = None
    try:
        exec(compile(source, name, "exec"), names)
    except (Exception, KeyboardInterrupt) as error:
        failure = error
    core.interrupt_byte = -1
    core.alive()
    separator = b"\x04" if raw else b""
    core.write(separator)
    if failure:
        stdio.print_exception(failure)
    core.write(separator)


def serve(names: "dict[str, Any]") -> None:
    """Ends only in a reboot."""
    global raw
    core.interrupt_byte = -1
    core.write(RAW_BANNER if raw else b"MicroPython on a virtual board\r\n>>> ")
    line = bytearray()
    while True:
        byte = _read()
        if byte == b"\x01" and raw and line == b"\x05A":
            execute(_paste(), names)
            core.write(b">")
        elif byte in b"\x01\x02":
            raw = byte == b"\x01"
            core.write(RAW_BANNER if raw else b"\r\n>>> ")
        elif byte == b"\x03":
            core.write(b"" if raw else b"\r\n>>> ")
        elif byte == b"\x04" and not line:
            core.write(b"OK\r\nMPY: soft reboot\r\n")
            core.reboot(core.SOFT)
        elif byte == (b"\x04" if raw else b"\r"):
            core.write(b"OK" if raw else b"\r\n")
            execute(bytes(line), names)
            core.write(b">" if raw else b">>> ")
        else:
            line.extend(byte)
            core.write(b"" if raw else byte)
            continue
        line = bytearray()


def _read() -> bytes:
    return stdio.stream.read(1)


def _paste() -> bytes:
    core.write(b"R\x01" + bytes((WINDOW_BYTES, 0)) + b"\x01")
    source = bytearray()
    while (byte := _read()) not in b"\x03\x04":
        source.extend(byte)
        if len(source) % WINDOW_BYTES == 0:
            core.write(b"\x01")
    core.write(b"\x04")
    return bytes(source) if byte == b"\x04" else b"raise KeyboardInterrupt"
