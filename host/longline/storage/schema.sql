-- Version 1. Times are seconds since 1970 in UTC, by a clock that may jump: order by slot or id.

CREATE TABLE sites (
    id INTEGER PRIMARY KEY,
    simulated INTEGER NOT NULL,
    json TEXT NOT NULL
);

CREATE TABLE messages (
    id INTEGER PRIMARY KEY,
    slot INTEGER NOT NULL,
    side INTEGER NOT NULL,
    data BLOB NOT NULL
);
CREATE INDEX messages_by_slot ON messages (slot);

CREATE TABLE plans (
    slot INTEGER PRIMARY KEY,
    data BLOB NOT NULL
);

-- Kept narrow, so that a year is searched by time in milliseconds.
CREATE TABLE slots (
    slot INTEGER PRIMARY KEY,
    time REAL NOT NULL,
    site INTEGER NOT NULL REFERENCES sites,
    slot_s INTEGER NOT NULL,
    delivered INTEGER NOT NULL,
    complete INTEGER NOT NULL
);

CREATE TABLE lines (
    slot INTEGER PRIMARY KEY REFERENCES slots,
    planned BLOB NOT NULL,
    heard BLOB NOT NULL,
    contributed BLOB NOT NULL,
    cells BLOB NOT NULL
);

CREATE TABLE batteries (
    slot INTEGER NOT NULL REFERENCES slots,
    node TEXT NOT NULL,
    voltage_v REAL,
    residual_mah REAL,
    days_left REAL,
    PRIMARY KEY (slot, node)
) WITHOUT ROWID;

CREATE TABLE events (
    id INTEGER PRIMARY KEY,
    slot INTEGER NOT NULL,
    time REAL NOT NULL,
    kind TEXT NOT NULL,
    message TEXT NOT NULL,
    node TEXT,
    position_m REAL,
    alarm INTEGER NOT NULL,
    cleared INTEGER NOT NULL
);
CREATE INDEX events_by_slot ON events (slot);

CREATE TABLE alarms (
    event INTEGER PRIMARY KEY REFERENCES events,
    kind TEXT NOT NULL,
    node TEXT
);

CREATE TABLE latest (
    id INTEGER PRIMARY KEY CHECK (id = 1),
    slots INTEGER NOT NULL,
    delivered_slots INTEGER NOT NULL,
    complete_slots INTEGER NOT NULL,
    json TEXT
);
INSERT INTO latest VALUES (1, 0, 0, 0, NULL);

CREATE TABLE state (
    name TEXT PRIMARY KEY,
    data BLOB NOT NULL
);

CREATE TABLE requests (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    kind TEXT NOT NULL,
    node TEXT NOT NULL
);

CREATE TABLE cursors (
    name TEXT PRIMARY KEY,
    slot INTEGER NOT NULL,
    event INTEGER NOT NULL
);
