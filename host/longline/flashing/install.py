"""Puts firmware on a board, so that a power cut at any moment leaves the old or the new.

Each firmware has its own folder, named after its contents. One rename of the configuration, which
names the folder, switches to it.
"""

import json
import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from tqdm import tqdm

from longline.errors import LonglineError
from longline.flashing.bundle import digest, fingerprint, loader
from longline.flashing.roles import Role
from longline.flashing.session import Session

log = logging.getLogger(__name__)

HOME = "/longline"
CONFIG = f"{HOME}/config.json"
STORED = f"{HOME}/stored."  # and the id of the key
CRASH_LOG = f"{HOME}/crash.txt"
SURVEY_FLAG = f"{HOME}/survey"
INCOMING = f"{HOME}/incoming"
LOADER_MARK = b"# Longline's loader."
CONFIG_FORMAT = 1
OLDEST_RELEASE = (1, 22)  # RTC memory survives a watchdog reset from here on
CHIP_NAMES = {"ESP32": "esp32", "ESP32S3": "esp32s3", "ESP32C3": "esp32c3", "RP2040": "rp2"}


@dataclass(frozen=True)
class BoardFacts:
    machine: str
    release: str
    mpy: int
    unique_id: str
    address: int | None = None  # None: not flashed yet
    port: Mapping[str, Any] = field(default_factory=dict)  # that section of its configuration

    @property
    def role(self) -> Role | None:
        return None if self.address is None else Role(self.port["name"], self.address)

    @property
    def _version(self) -> tuple[int, ...]:
        return tuple(map(int, re.findall(r"\d+", self.release)[:3]))

    def caution(self) -> str | None:
        """What users have reported of this release on this board."""
        if self.chip() == "esp32c3" and (1, 24, 1) <= self._version <= (1, 25, 0):
            return f"a C3 may reboot as it sends under MicroPython {self.release}; use a later one"
        if "Pico W" in self.machine and self._version < (1, 26):
            return f"a Pico W may not sleep under MicroPython {self.release}; use 1.26 or later"
        return None

    def chip(self) -> str:
        """Raises if the firmware cannot run on this board."""
        processor = self.machine.rpartition(" with ")[2].replace("-", "").upper()
        if processor not in CHIP_NAMES:
            raise LonglineError(f"{self.machine} is not supported; use {', '.join(CHIP_NAMES)}")
        if self._version < OLDEST_RELEASE:
            raise LonglineError(
                f"MicroPython {self.release} is too old; install 1.22 or later with "
                "`longline flash --image FILE`"
            )
        return CHIP_NAMES[processor]


def identify(session: Session) -> BoardFacts:
    """The key stays on the board."""
    facts = session.value(
        "(os.uname().machine, os.uname().release, getattr(sys.implementation, '_mpy', 0),"
        " binascii.hexlify(machine.unique_id()).decode())"
    )
    session.run(
        f"try:\n config = json.loads(text({CONFIG!r}))\n"
        " known = config['address'], config['port']\n"
        "except (TypeError, ValueError, KeyError):\n known = ()"
    )
    return BoardFacts(*facts, *session.value("known"))


def install(session: Session, files: Mapping[str, bytes], config: dict[str, Any]) -> str:
    """Returns the firmware's name."""
    name = fingerprint({path: digest(data) for path, data in files.items()})
    folder = f"{HOME}/{name}"
    wanted = {f"{folder}/{path}": data for path, data in files.items()}
    port = {**config["port"], "format": CONFIG_FORMAT, "firmware": name}
    _sweep(session, {CRASH_LOG, *_in_use(port), *_in_use(identify(session).port)})  # to make room
    present = session.value(f"digests({folder!r})", timeout_s=60)
    for path in present.keys() - wanted.keys():  # a stray x.py would win over x.mpy
        session.run(f"remove({path!r})")
    for path, data in tqdm(wanted.items(), "copying", unit="file", leave=False, disable=None):
        if present.get(path) != digest(data):
            _replace(session, path, data)
    _replace(session, CONFIG, json.dumps({**config, "port": port}, separators=(",", ":")).encode())
    _install_loader(session)
    _sweep(session, _in_use(port))
    return name


def load_board(session: Session) -> BoardFacts:
    """Defines `board` and `drive` at the REPL, from the firmware that the board holds."""
    facts = identify(session)
    if facts.role is None:
        raise LonglineError(f"the board on {session.port} has no firmware; run `longline flash`")
    session.run(
        f"sys.path.insert(0, '{HOME}/' + config['port']['firmware'])\n"
        "from longline_node.ports.boot import drive, make_board\n"
        "board = make_board(config, None)"
    )
    return facts


def _replace(session: Session, path: str, data: bytes) -> None:
    """mpremote writes in place and does not read back."""
    for _ in range(3):
        session.write(INCOMING, data)
        if session.value(f"digest({INCOMING!r})") == digest(data):
            session.run(f"make_folders({path!r}); os.rename({INCOMING!r}, {path!r})")
            return
    raise LonglineError(
        f"{path} reached the board on {session.port} damaged three times; try another cable, "
        "and then another board"
    )


def _install_loader(session: Session) -> None:
    present = session.value("text('/main.py')")
    if present and not present.startswith(LOADER_MARK):
        backup = f"/main.{digest(present)[:6]}.bak"
        _replace(session, backup, present)
        log.info("%s: the board's own main.py is kept as %s", session.port, backup)
    if present != loader():
        _replace(session, "/main.py", loader())
    boot = session.value("text('/boot.py')") or b""
    if any(line.split(b"#")[0].strip() for line in boot.splitlines()):
        log.warning(
            "%s: its boot.py runs at every wake; remove it if it is slow or joins a Wi-Fi network",
            session.port,
        )


def _in_use(port: Mapping[str, Any]) -> set[str]:
    return {CONFIG, f"{HOME}/{port.get('firmware')}", f"{STORED}{port.get('key_id')}"}


def _sweep(session: Session, keep: set[str]) -> None:
    for path, _ in session.value(f"listing({HOME!r})"):
        if path not in keep:
            session.run(f"remove({path!r})", timeout_s=60)
