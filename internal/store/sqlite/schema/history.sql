-- The tables that every format has. PostgreSQL's schema says what each one is for.

CREATE TABLE IF NOT EXISTS signet_schema (
    id         INTEGER PRIMARY KEY AUTOINCREMENT,
    version_id INTEGER NOT NULL,
    is_applied INTEGER NOT NULL,
    tstamp     TIMESTAMP DEFAULT (datetime('now'))
);

CREATE TABLE signet_head (
    id       INTEGER PRIMARY KEY CHECK (id = 1),
    seq      INTEGER NOT NULL,
    envelope BLOB,
    sealed   BLOB
) STRICT;

INSERT INTO signet_head (id, seq) VALUES (1, 0);

CREATE TABLE signet_events (
    number INTEGER PRIMARY KEY,
    name   TEXT NOT NULL,
    body   BLOB NOT NULL,
    mac    BLOB NOT NULL
) STRICT;

CREATE INDEX signet_events_name ON signet_events (name, number);
