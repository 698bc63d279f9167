INSERT INTO signet_schema (version_id, is_applied) VALUES (3, true);

CREATE TABLE signet_keys (
    name   text COLLATE "C" PRIMARY KEY,
    seq    bigint NOT NULL,
    sealed bytea  NOT NULL
);

CREATE INDEX signet_keys_seq ON signet_keys (seq);

CREATE TABLE signet_versions (
    key_name text COLLATE "C" NOT NULL,
    version  bigint NOT NULL,
    seq      bigint NOT NULL,
    sealed   bytea  NOT NULL,
    PRIMARY KEY (key_name, version)
);

CREATE INDEX signet_versions_seq ON signet_versions (seq);

CREATE TABLE signet_usage (
    part   bigint PRIMARY KEY,
    stamp  bigint NOT NULL,
    sealed bytea  NOT NULL
);

CREATE TABLE signet_durable (
    id  integer PRIMARY KEY CHECK (id = 1),
    seq bigint  NOT NULL
);

INSERT INTO signet_durable (id, seq) VALUES (1, 0);

CREATE TABLE signet_servers (
    name              text PRIMARY KEY,
    seq               bigint      NOT NULL,
    saw               bigint      NOT NULL,
    problem           text        NOT NULL,
    serving           boolean     NOT NULL,
    max_stale_seconds bigint      NOT NULL,
    heard_at          timestamptz NOT NULL DEFAULT now()
);

COMMENT ON TABLE signet_servers IS 'Each running server, the last write that it has taken in, and why it cannot follow the one that it last saw.';
COMMENT ON TABLE signet_schema IS 'The highest version_id is the format of the store.';
COMMENT ON TABLE signet_head IS 'The number of the last write, the data key under the root key, and what ties all the rows together.';
COMMENT ON TABLE signet_events IS 'The audit chain: a JSON event for each write. The name is that of a key, or empty for the whole store.';
COMMENT ON TABLE signet_keys IS 'Each key''s algorithm and policy, and the number of the write that left it so. A deleted key keeps its row.';
COMMENT ON TABLE signet_versions IS 'Each version''s state and material.';
COMMENT ON TABLE signet_usage IS 'Counts of use, with the keys spread over 1,024 parts. The stamp is new with each write.';
COMMENT ON TABLE signet_durable IS 'The last write that is known to have reached the synchronous standbys. Later ones may have too.';
