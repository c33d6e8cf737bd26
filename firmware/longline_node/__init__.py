"""The firmware of nodes and bridges."""

import gc

if hasattr(gc, "mem_free"):
    # Left until the heap is full, garbage scatters the live objects and no long message fits.
    gc.threshold(gc.mem_free() // 32)  # type: ignore[attr-defined]
