"""The database, with a line in the log for what goes into it."""

import logging
from collections.abc import Callable, Mapping
from datetime import datetime

from longline.records import Event, SlotRecord
from longline.reports.text import printable
from longline.storage import Store

log = logging.getLogger(__name__)


class Journal(Store):
    on_slot: Callable[[SlotRecord], None]

    def add_slot(self, record: SlotRecord, time_utc: datetime, state: Mapping[str, bytes]) -> None:
        super().add_slot(record, time_utc, state)
        for event in record.events:
            log_event(event)
        text = f"slot {record.slot}: {len(record.heard)} of {len(record.planned)} nodes heard"
        if (values := record.estimate.values[record.estimate.measured]).size:
            text += f", readings from {values.min():.6g} to {values.max():.6g}"
        log.info("%s", text)
        self.on_slot(record)


def log_event(event: Event) -> None:
    if event.alarm and not event.cleared:
        log.warning("alarm: %s", printable(event.message))
    else:
        log.info("%s", printable(event.message))
