from board_helpers import bench, rig  # noqa: F401
