"""The battery voltage of a board on USB."""

from longline.errors import LonglineError
from longline.flashing.install import load_board
from longline.flashing.session import Session


def read_battery_mv(port: str) -> int:
    """Measured as the firmware does it. The board restarts, and so joins its line afresh."""
    with Session(port) as session:
        load_board(session)
        voltage_mv = int(session.value("board.battery_mv()"))
    if not voltage_mv:
        raise LonglineError(
            f"the board on {port} measures no battery; wire a divider, name its pin as `battery` "
            "under [pins], and flash the board again"
        )
    return voltage_mv
