"""Measures links from one board to others that have been armed to answer."""

import secrets
from collections.abc import Callable
from dataclasses import dataclass
from statistics import median

from longline.energy.bands import duty_percent
from longline.errors import LonglineError
from longline.flashing.install import SURVEY_FLAG
from longline.flashing.session import Session
from longline.site.model import Site
from longline_protocol.airtime import airtime_us

ESPNOW_BYTES, LORA_BYTES = 250, 128  # of a probe: like a data frame, since long ones suffer more
EXTRA_PROBES = 10  # at most, to learn the count when the last answers were lost
FEWEST_PROBES = 5


@dataclass(frozen=True)
class Link:
    out: float  # the share of frames that arrive
    back: float
    rssi_dbm: float  # the median, of the answers


def arm(session: Session) -> None:
    """From its next start the board answers, until it has done so for 30 minutes on end."""
    session.run(f"open({SURVEY_FLAG!r}, 'w').close()")


def allowed_probes(site: Site, links: int) -> int | None:
    """For each of so many links, within an hour's duty cycle. None: no limit."""
    percent = None if site.radio == "espnow" else duty_percent(site.lora)
    if percent is None:
        return None
    each_s = airtime_us(LORA_BYTES, (site.lora.sf, site.lora.bw_khz)) / 1e6
    probes = int(36 * percent / each_s / links) - EXTRA_PROBES
    if probes < FEWEST_PROBES:
        raise LonglineError(
            f"a duty cycle of {percent:g} % leaves too few probes for {links} links in an hour; "
            "survey fewer at a time, lower the spreading factor, or use the band at 869.525 MHz"
        )
    return probes


def measure(
    session: Session, site: Site, address: int, probes: int, step: Callable[[], object]
) -> Link | None:
    """After `load_board`. None if nothing answered. `step` is called for each probe."""
    size = ESPNOW_BYTES if site.radio == "espnow" else LORA_BYTES
    run = secrets.randbits(30)
    session.run("from longline_node.ports.survey import probe; drive(board.radio_on())")
    heard, sent, strengths = 0, probes, []
    for number in range(1, probes + EXTRA_PROBES + 1):
        answer = session.value(f"drive(probe(board, {address}, {run}, {number}, {size}))", 60)
        if number <= probes:
            step()
        if answer:
            heard, sent = answer[0], max(number, probes)
            strengths.append(answer[1])
            if number >= probes:
                break
    session.run("board.radio_off()")
    return Link(heard / sent, len(strengths) / heard, median(strengths)) if strengths else None
