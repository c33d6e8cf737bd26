from board_helpers import bench, rig  # noqa: F401
from flashing_helpers import desk, tiny_firmware  # noqa: F401
