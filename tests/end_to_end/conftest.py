from board_helpers import bench  # noqa: F401
from daemon_helpers import sink  # noqa: F401
from flashing_helpers import desk  # noqa: F401
