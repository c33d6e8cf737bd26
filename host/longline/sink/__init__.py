"""The sink: it plans the slots, follows the nodes and recovers the line. It does no I/O itself."""

from longline.sink.sink import Journal, Sink

__all__ = ["Journal", "Sink"]
