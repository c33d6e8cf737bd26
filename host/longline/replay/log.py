"""All that a database holds of each slot, streamed."""

import heapq
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import groupby
from operator import itemgetter

from tqdm import tqdm

from longline.errors import LonglineError
from longline.storage import END, Reader, StoredSlot
from longline_protocol.message import Message, read_message


@dataclass
class Entry:
    """Any part may be missing: a sink that is away makes no plan, and may make no record."""

    slot: int
    plan: bytes | None = None
    heard: list[bytes] = field(default_factory=list)  # in order, without repeats
    record: StoredSlot | None = None

    def messages(self) -> list[Message]:
        """Those that can be read, as the sink takes them."""
        messages = []
        for data in self.heard:
            with suppress(ValueError):
                messages.append(read_message(data))
        return messages


def read_log(reader: Reader, first: int, last: int) -> Iterator[Entry]:
    """Shows progress. Slots after the newest record are left out: the sink is not done there."""
    span = reader.span()
    if span is None:
        raise LonglineError(f"{reader.path} holds no slot yet; try again once the sink has one")
    end = min(last, span[1])
    rows = heapq.merge(
        ((slot, Entry(slot, plan=data)) for slot, data in reader.plans(first, end)),
        ((slot, Entry(slot, heard=[data])) for slot, _, data in reader.messages(first, end)),
        ((it.slot, Entry(it.slot, record=it)) for it in reader.slots(first, end)),
        key=itemgetter(0),
    )
    start = None
    with tqdm(unit="slot", delay=2, leave=False, disable=None) as progress:
        for slot, group in groupby(rows, itemgetter(0)):
            parts = [part for _, part in group]
            heard = dict.fromkeys(data for part in parts for data in part.heard)
            yield Entry(slot, parts[0].plan, list(heard), parts[-1].record)
            start = slot if start is None else start
            progress.total = end + 1 - start
            progress.update(slot + 1 - start - progress.n)
    if start is None:
        asked = f"from slot {first}" + (f" to {last}" if last < END else " on")
        raise LonglineError(f"{reader.path} holds nothing {asked}; it has {span[0]} to {span[1]}")
