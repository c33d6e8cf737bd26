"""Forwarding the database to an MQTT broker: in order, and each message at least once."""

import logging
import math
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Self

from longline.errors import LonglineError
from longline.integrations import home_assistant
from longline.integrations.broker import Broker, Connection
from longline.integrations.topics import Message, Topics
from longline.site.model import Site
from longline.storage import Outbox, StorageError

log = logging.getLogger(__name__)

_POLL_S = 0.25
_RETRY_S = (0.5, 30.0)  # doubling, from and to
_FLUSH_S = 2.0  # how long closing may spend on a backlog; the rest waits in the database
_PRESENT_EVERY_S = 10.0  # while a backlog lasts


class Publisher:
    def __init__(self, db_path: Path | str, site: Site) -> None:
        if site.mqtt is None:
            raise LonglineError("the site names no broker; add an [mqtt] table with its host")
        self._site = site
        self._discovery = site.mqtt.discovery
        self._broker = Broker.from_settings(site.mqtt)
        self._topics = Topics(site.mqtt.prefix, site.name)
        self._outbox = Outbox(db_path, "mqtt")
        self._closing = threading.Event()
        self._deadline = math.inf
        self._trouble: str | None = None
        self._retry_s = _RETRY_S[0]
        self._thread = threading.Thread(target=self._run, name="longline-mqtt", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._deadline = time.monotonic() + _FLUSH_S
        self._closing.set()
        self._thread.join(2 * _FLUSH_S)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _run(self) -> None:
        with self._outbox:
            while True:
                try:
                    self._serve()
                except Exception as error:  # whatever it was, the readings must flow again
                    self._report(str(error) or repr(error))
                if self._closing.wait(self._retry_s):
                    return
                self._retry_s = min(2 * self._retry_s, _RETRY_S[1])

    def _serve(self) -> None:
        offline = Message(self._topics.status, "offline", retain=True)
        connection = Connection(self._broker, will=offline)
        try:
            connection.send([*self._introduction(), offline._replace(payload="online")])
            self._forward(connection)
            connection.send([offline])
            connection.leave()
        finally:
            connection.drop()

    def _introduction(self) -> list[Message]:
        """Announce the nodes, and take back what is retained about those that were removed."""
        ever = {node for site in self._outbox.reader.sites() for node in site.ids}
        removed = sorted(ever - set(self._site.ids))
        messages = [Message(self._topics.node(node), "", retain=True) for node in removed]
        if self._discovery:
            messages += home_assistant.withdrawals(removed, self._topics)
            messages += home_assistant.announcements(self._site, self._topics)
        return messages

    def _forward(self, connection: Connection) -> None:
        reader = self._outbox.reader
        changed, presented_at = True, time.monotonic()
        while time.monotonic() < self._deadline:
            closing = self._closing.is_set()  # read first: all that was stored before is then seen
            if item := self._outbox.peek():
                connection.send(self._topics.stream(item, reader))
                # On a full disk the place is still held in memory; the sink reports the disk.
                with suppress(StorageError):
                    self._outbox.done(item)
                changed = True
            if changed and (not item or time.monotonic() > presented_at + _PRESENT_EVERY_S):
                connection.send(self._topics.present(reader.overview(), self._site.ids))
                changed, presented_at = False, time.monotonic()
                self._report(None)
            if not item:
                if closing:
                    return
                connection.idle(_POLL_S)

    def _report(self, trouble: str | None) -> None:
        """Log each change once, not each retry."""
        where = f"MQTT broker {self._broker.host}:{self._broker.port}"
        if trouble is None:
            self._retry_s = _RETRY_S[0]
            if self._trouble:
                log.info("%s is back", where)
        elif trouble != self._trouble:
            log.warning("%s: %s; messages wait in the database", where, trouble)
        self._trouble = trouble


def start_mqtt(db_path: Path | str, site: Site) -> Publisher:
    """Publish in the background to the broker of `site.mqtt`, which need not be up.

    Start it after opening the Store and before adding slots: at first it begins at the newest.
    """
    return Publisher(db_path, site)
