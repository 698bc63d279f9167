INSERT INTO signet_schema (version_id, is_applied) VALUES (3, true);

CREATE TABLE signet_keys (
    name   TEXT    PRIMARY KEY,
    seq    INTEGER NOT NULL,
    sealed BLOB    NOT NULL
) STRICT;

CREATE INDEX signet_keys_seq ON signet_keys (seq);

CREATE TABLE signet_versions (
    key_name TEXT    NOT NULL,
    version  INTEGER NOT NULL,
    seq      INTEGER NOT NULL,
    sealed   BLOB    NOT NULL,
    PRIMARY KEY (key_name, version)
) STRICT;

CREATE INDEX signet_versions_seq ON signet_versions (seq);

CREATE TABLE signet_usage (
    part   INTEGER PRIMARY KEY,
    stamp  INTEGER NOT NULL,
    sealed BLOB    NOT NULL
) STRICT;

CREATE TABLE signet_durable (
    id  INTEGER PRIMARY KEY CHECK (id = 1),
    seq INTEGER NOT NULL
) STRICT;

INSERT INTO signet_durable (id, seq) VALUES (1, 0);

CREATE TABLE signet_servers (
    name              TEXT PRIMARY KEY,
    seq               INTEGER NOT NULL,
    saw               INTEGER NOT NULL,
    problem           TEXT    NOT NULL,
    serving           INTEGER NOT NULL,
    max_stale_seconds INTEGER NOT NULL,
    heard_at          TEXT    NOT NULL DEFAULT (datetime('now'))
) STRICT;
