"""Builds the board that the configuration describes, and runs its role."""

import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Coroutine, TypeVar  # noqa: UP035

    from machine import WDT

    from longline_node.board import Config
    from longline_node.ports.common import Board

    T = TypeVar("T")

SURVEY_FLAG = "/longline/survey"


def drive(coroutine: "Coroutine[Any, Any, T]") -> "T":
    """A real board never suspends, so one step runs a coroutine to its end."""
    try:
        coroutine.send(None)
    except StopIteration as stop:
        result: T = stop.value
        return result
    raise RuntimeError("a port suspended")


def make_board(config: "Config", watchdog: "WDT | None") -> "Board":
    """Without a watchdog the board is on the bench, and stays awake for its USB port."""
    if sys.platform == "esp32":
        from longline_node.ports.chip_esp32 import Esp32

        return Esp32(config["port"], watchdog)
    else:
        from longline_node.ports.chip_rp2 import Rp2

        return Rp2(config["port"], watchdog)


def run(config: "Config", watchdog: "WDT", cold: bool) -> None:
    # Before the large imports: the Wi-Fi driver and Python's heap compete for the same memory.
    board = make_board(config, watchdog)
    try:
        if cold:
            board.settle()
            if "survey" in os.listdir("/longline"):
                from longline_node.ports import survey

                drive(survey.answer(board, config["address"]))
                os.remove(SURVEY_FLAG)
        if config["port"]["bridge"]:
            from longline_node.bridge import serve

            drive(serve(board, config))
        else:
            from longline_node.node import wake

            while True:
                board.note_wake()
                board.sleep(drive(wake(board, config)))
    finally:
        board.radio_off()
