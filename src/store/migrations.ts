/** Entry N takes a database from format N to N + 1. A released entry is never edited; add another. */
export const MIGRATIONS: readonly string[] = [
  `
  CREATE TABLE settings (
    name  TEXT PRIMARY KEY,
    value TEXT NOT NULL
  ) STRICT;

  CREATE TABLE ssh_keys (
    name        TEXT PRIMARY KEY,
    fingerprint TEXT NOT NULL UNIQUE,
    public_key  TEXT NOT NULL,
    created_at  INTEGER NOT NULL
  ) STRICT;

  CREATE TABLE apps (
    name            TEXT PRIMARY KEY,
    created_at      INTEGER NOT NULL,
    deploy_branch   TEXT,
    stopped         INTEGER NOT NULL DEFAULT 0,
    current_release INTEGER,
    current_rollout TEXT
  ) STRICT;

  CREATE TABLE domains (
    id       INTEGER PRIMARY KEY,
    hostname TEXT NOT NULL UNIQUE,
    app      TEXT NOT NULL REFERENCES apps ON DELETE CASCADE ON UPDATE CASCADE
  ) STRICT;
  CREATE INDEX domains_by_app ON domains (app);

  CREATE TABLE config (
    app   TEXT NOT NULL REFERENCES apps ON DELETE CASCADE ON UPDATE CASCADE,
    key   TEXT NOT NULL,
    value TEXT NOT NULL,
    PRIMARY KEY (app, key)
  ) STRICT;

  CREATE TABLE releases (
    app        TEXT NOT NULL REFERENCES apps ON DELETE CASCADE ON UPDATE CASCADE,
    number     INTEGER NOT NULL,
    image_id   TEXT NOT NULL,
    port       INTEGER NOT NULL,
    config     TEXT NOT NULL, -- JSON: [[key, value], ...]
    processes  TEXT NOT NULL, -- JSON: [[type, command], ...]
    source     TEXT NOT NULL, -- JSON: {kind, ...}
    author     TEXT NOT NULL,
    created_at INTEGER NOT NULL,
    PRIMARY KEY (app, number)
  ) STRICT;
  `,
  `
  ALTER TABLE releases ADD COLUMN reason TEXT NOT NULL DEFAULT '';

  -- In these two, no app means the whole server.
  CREATE TABLE properties (
    app   TEXT REFERENCES apps ON DELETE CASCADE ON UPDATE CASCADE,
    name  TEXT NOT NULL,
    value TEXT NOT NULL
  ) STRICT;
  CREATE UNIQUE INDEX properties_by_name ON properties (coalesce(app, ''), name);

  CREATE TABLE logins (
    app      TEXT REFERENCES apps ON DELETE CASCADE ON UPDATE CASCADE,
    kind     TEXT NOT NULL,
    host     TEXT NOT NULL,
    user     TEXT NOT NULL,
    password TEXT NOT NULL
  ) STRICT;
  CREATE UNIQUE INDEX logins_by_host ON logins (coalesce(app, ''), kind, host);

  CREATE TABLE upstreams (
    app      TEXT PRIMARY KEY REFERENCES apps ON DELETE CASCADE ON UPDATE CASCADE,
    upstream TEXT NOT NULL -- JSON: {kind, ...}
  ) STRICT;

  CREATE TABLE builders (
    name      TEXT PRIMARY KEY,
    reference TEXT NOT NULL,
    image     TEXT NOT NULL,
    markers   TEXT NOT NULL, -- JSON: [path, ...]
    template  TEXT NOT NULL,
    procfile  TEXT NOT NULL
  ) STRICT;

  CREATE TABLE builds (
    app        TEXT NOT NULL REFERENCES apps ON DELETE CASCADE ON UPDATE CASCADE,
    number     INTEGER NOT NULL,
    source     TEXT NOT NULL,
    author     TEXT NOT NULL,
    status     TEXT NOT NULL,
    started_at INTEGER NOT NULL,
    ended_at   INTEGER,
    release    INTEGER,
    output     TEXT NOT NULL DEFAULT '',
    PRIMARY KEY (app, number)
  ) STRICT;
  `,
  `
  ALTER TABLE releases ADD COLUMN globals TEXT NOT NULL DEFAULT '[]'; -- JSON, like config
  ALTER TABLE releases ADD COLUMN tasks TEXT NOT NULL DEFAULT '{}'; -- JSON, from app.json
  ALTER TABLE apps ADD COLUMN locked_by TEXT;
  ALTER TABLE ssh_keys ADD COLUMN limited INTEGER NOT NULL DEFAULT 0;

  CREATE TABLE dynos (
    app      TEXT NOT NULL REFERENCES apps ON DELETE CASCADE ON UPDATE CASCADE,
    type     TEXT NOT NULL,
    position INTEGER NOT NULL,
    rollout  TEXT NOT NULL,
    PRIMARY KEY (app, type, position)
  ) STRICT;
  INSERT INTO dynos SELECT name, 'web', 1, current_rollout FROM apps WHERE current_rollout IS NOT NULL;
  ALTER TABLE apps DROP COLUMN current_rollout;

  INSERT INTO properties SELECT name, 'git:deploy-branch', deploy_branch FROM apps WHERE deploy_branch IS NOT NULL;
  ALTER TABLE apps DROP COLUMN deploy_branch;

  CREATE TABLE formations (
    app      TEXT NOT NULL REFERENCES apps ON DELETE CASCADE ON UPDATE CASCADE,
    type     TEXT NOT NULL,
    quantity INTEGER NOT NULL,
    PRIMARY KEY (app, type)
  ) STRICT;

  CREATE TABLE global_config (
    key   TEXT PRIMARY KEY,
    value TEXT NOT NULL
  ) STRICT;

  CREATE TABLE port_mappings (
    app            TEXT NOT NULL REFERENCES apps ON DELETE CASCADE ON UPDATE CASCADE,
    scheme         TEXT NOT NULL,
    host_port      INTEGER NOT NULL,
    container_port INTEGER NOT NULL,
    UNIQUE (app, host_port)
  ) STRICT;

  CREATE TABLE mounts (
    app    TEXT NOT NULL REFERENCES apps ON DELETE CASCADE ON UPDATE CASCADE,
    target TEXT NOT NULL,
    mount  TEXT NOT NULL, -- JSON: {source, ...}
    PRIMARY KEY (app, target)
  ) STRICT;

  CREATE TABLE volume_owners (
    volume TEXT PRIMARY KEY,
    app    TEXT NOT NULL REFERENCES apps ON DELETE CASCADE ON UPDATE CASCADE
  ) STRICT;

  CREATE TABLE resources (
    app      TEXT NOT NULL REFERENCES apps ON DELETE CASCADE ON UPDATE CASCADE,
    type     TEXT NOT NULL,
    kind     TEXT NOT NULL,
    resource TEXT NOT NULL,
    value    TEXT NOT NULL,
    PRIMARY KEY (app, type, kind, resource)
  ) STRICT;

  CREATE TABLE grants (
    key TEXT NOT NULL REFERENCES ssh_keys ON DELETE CASCADE,
    app TEXT NOT NULL REFERENCES apps ON DELETE CASCADE ON UPDATE CASCADE,
    PRIMARY KEY (key, app)
  ) STRICT;

  CREATE TABLE past_logs (
    id        INTEGER PRIMARY KEY,
    app       TEXT NOT NULL REFERENCES apps ON DELETE CASCADE ON UPDATE CASCADE,
    kind      TEXT NOT NULL,
    type      TEXT NOT NULL,
    container TEXT NOT NULL,
    lines     TEXT NOT NULL -- JSON: [{time, dyno, text}, ...]
  ) STRICT;
  CREATE INDEX past_logs_by_app ON past_logs (app);

  -- An event outlives its app.
  CREATE TABLE events (
    id        INTEGER PRIMARY KEY,
    at        INTEGER NOT NULL,
    author    TEXT NOT NULL,
    action    TEXT NOT NULL,
    app       TEXT,
    detail    TEXT NOT NULL,
    exit_code INTEGER
  ) STRICT;
  `,
  `
  ALTER TABLE apps ADD COLUMN asleep INTEGER NOT NULL DEFAULT 0;

  CREATE TABLE path_routes (
    hostname TEXT NOT NULL REFERENCES domains (hostname) ON DELETE CASCADE,
    prefix   TEXT NOT NULL,
    app      TEXT NOT NULL REFERENCES apps ON DELETE CASCADE ON UPDATE CASCADE,
    PRIMARY KEY (hostname, prefix)
  ) STRICT;
  CREATE INDEX path_routes_by_app ON path_routes (app);

  -- No app means the whole server.
  CREATE TABLE uploaded_certificates (
    app         TEXT REFERENCES apps ON DELETE CASCADE ON UPDATE CASCADE,
    certificate TEXT NOT NULL -- JSON: {chain, key, ...}
  ) STRICT;
  CREATE UNIQUE INDEX uploaded_certificates_by_app ON uploaded_certificates (coalesce(app, ''));

  CREATE TABLE acme_hostnames (
    hostname TEXT PRIMARY KEY,
    issued   TEXT, -- JSON: {certificate, server}
    setback  TEXT  -- JSON: {problem, retryAt, ...}
  ) STRICT;
  `,
  `
  CREATE TABLE passed_tests (
    id   INTEGER PRIMARY KEY,
    hash TEXT NOT NULL UNIQUE
  ) STRICT;

  CREATE TABLE build_failures (
    app     TEXT PRIMARY KEY REFERENCES apps ON DELETE CASCADE ON UPDATE CASCADE,
    failure TEXT NOT NULL -- JSON: {spots, ...}
  ) STRICT;

  CREATE TABLE previews (
    app       TEXT PRIMARY KEY REFERENCES apps ON DELETE CASCADE,
    parent    TEXT NOT NULL REFERENCES apps ON UPDATE CASCADE,
    ref       TEXT NOT NULL,
    pushed_at INTEGER NOT NULL
  ) STRICT;

  CREATE TABLE preview_config (
    app   TEXT NOT NULL REFERENCES apps ON DELETE CASCADE ON UPDATE CASCADE,
    key   TEXT NOT NULL,
    value TEXT NOT NULL,
    PRIMARY KEY (app, key)
  ) STRICT;

  -- No app means every app.
  CREATE TABLE tokens (
    name       TEXT PRIMARY KEY,
    hash       TEXT NOT NULL UNIQUE,
    app        TEXT REFERENCES apps ON DELETE CASCADE ON UPDATE CASCADE,
    created_at INTEGER NOT NULL,
    used_at    INTEGER
  ) STRICT;

  CREATE TABLE hooks (
    app    TEXT PRIMARY KEY REFERENCES apps ON DELETE CASCADE ON UPDATE CASCADE,
    id     TEXT NOT NULL UNIQUE,
    secret TEXT NOT NULL
  ) STRICT;

  -- That property names an app, and must not come to mean a later one of the same name.
  CREATE TRIGGER forget_promotions AFTER DELETE ON apps BEGIN
    DELETE FROM properties WHERE name = 'releases:promote-to' AND value = old.name;
  END;
  CREATE TRIGGER rename_promotions AFTER UPDATE OF name ON apps BEGIN
    UPDATE properties SET value = new.name WHERE name = 'releases:promote-to' AND value = old.name;
  END;
  `,
  `
  CREATE TABLE databases (
    id                  TEXT PRIMARY KEY,
    generation          TEXT NOT NULL,
    kind                TEXT NOT NULL,
    name                TEXT NOT NULL,
    password            TEXT NOT NULL,
    reference           TEXT NOT NULL,
    image               TEXT NOT NULL,
    memory_bytes        INTEGER,
    shared_memory_bytes INTEGER NOT NULL,
    stopped             INTEGER NOT NULL,
    created_at          INTEGER NOT NULL,
    schedule            TEXT,
    dumps_kept          INTEGER NOT NULL,
    dumped_at           INTEGER,
    dump_problem        TEXT
  ) STRICT;

  CREATE TABLE database_links (
    database     TEXT NOT NULL REFERENCES databases,
    app          TEXT NOT NULL REFERENCES apps ON DELETE CASCADE ON UPDATE CASCADE,
    for_previews INTEGER NOT NULL,
    PRIMARY KEY (database, app, for_previews)
  ) STRICT;

  CREATE TABLE database_leftovers (
    id         TEXT NOT NULL,
    generation TEXT NOT NULL,
    PRIMARY KEY (id, generation)
  ) STRICT;

  -- No key means someone on the server itself.
  CREATE TABLE sessions (
    hash       TEXT PRIMARY KEY,
    kind       TEXT NOT NULL,
    key        TEXT REFERENCES ssh_keys (name) ON DELETE CASCADE,
    expires_at INTEGER NOT NULL
  ) STRICT;
  `,
  `
  -- The folder is not named after the app, so that it outlasts a rename, and no later app gets it.
  CREATE TABLE log_folders (
    app    TEXT PRIMARY KEY REFERENCES apps ON DELETE CASCADE ON UPDATE CASCADE,
    folder TEXT NOT NULL UNIQUE
  ) STRICT;

  -- No app means the whole server.
  CREATE TABLE receivers (
    id       TEXT PRIMARY KEY,
    purpose  TEXT NOT NULL,
    app      TEXT REFERENCES apps ON DELETE CASCADE ON UPDATE CASCADE,
    receiver TEXT NOT NULL -- JSON: {name, type, url, ...}
  ) STRICT;

  CREATE TABLE cron_runs (
    id         INTEGER PRIMARY KEY,
    app        TEXT NOT NULL REFERENCES apps ON DELETE CASCADE ON UPDATE CASCADE,
    job        TEXT NOT NULL,
    started_at INTEGER NOT NULL,
    ended_at   INTEGER NOT NULL,
    exit_code  INTEGER NOT NULL,
    problem    TEXT
  ) STRICT;
  CREATE INDEX cron_runs_by_job ON cron_runs (app, job);

  -- The time comes first in the key, so that a minute's rows for all apps share a few pages.
  CREATE TABLE usage (
    step_ms INTEGER NOT NULL,
    at      INTEGER NOT NULL,
    app     TEXT NOT NULL REFERENCES apps ON DELETE CASCADE ON UPDATE CASCADE,
    tally   TEXT NOT NULL, -- JSON: {requests, errors, ...}
    PRIMARY KEY (step_ms, at, app)
  ) STRICT;

  -- Until this format, these two names meant Berth's own detection, and such an app keeps its builder.
  UPDATE properties SET value = 'auto' WHERE name = 'builder:selected' AND value IN ('herokuish', 'pack');
  `,
  `
  ALTER TABLE databases ADD COLUMN user TEXT NOT NULL DEFAULT '';
  ALTER TABLE databases ADD COLUMN schema TEXT NOT NULL DEFAULT '';
  ALTER TABLE databases ADD COLUMN settings TEXT NOT NULL DEFAULT '{}'; -- JSON: {name: value, ...}
  ALTER TABLE databases ADD COLUMN filled_at INTEGER NOT NULL DEFAULT 0;
  UPDATE databases SET user = iif(kind = 'redis', '', kind), schema = replace(name, '-', '_');

  ALTER TABLE database_links ADD COLUMN reader TEXT; -- JSON: {user, password}

  CREATE TABLE retired_passwords (
    hash TEXT PRIMARY KEY
  ) STRICT;

  CREATE TABLE trash (
    id   TEXT PRIMARY KEY,
    item TEXT NOT NULL -- JSON: {kind, name, paths, ...}
  ) STRICT;

  CREATE TABLE operations (
    id        INTEGER PRIMARY KEY AUTOINCREMENT,
    operation TEXT NOT NULL -- JSON: {kind, record, ...}
  ) STRICT;

  -- The paths are from the top of the data directory.
  CREATE TABLE moves (
    source TEXT NOT NULL,
    target TEXT NOT NULL,
    inode  TEXT NOT NULL
  ) STRICT;
  `,
  `
  ALTER TABLE apps ADD COLUMN parent TEXT REFERENCES apps ON UPDATE CASCADE;
  ALTER TABLE apps ADD COLUMN ref TEXT;
  UPDATE apps SET (parent, ref) = (SELECT parent, ref FROM previews WHERE app = name);
  CREATE TABLE preview_pushes (
    app       TEXT PRIMARY KEY REFERENCES apps ON DELETE CASCADE ON UPDATE CASCADE,
    pushed_at INTEGER NOT NULL
  ) STRICT;
  INSERT INTO preview_pushes SELECT app, pushed_at FROM previews;
  DROP TABLE previews;

  CREATE TABLE redirects (
    app         TEXT NOT NULL REFERENCES apps ON DELETE CASCADE ON UPDATE CASCADE,
    source      TEXT NOT NULL,
    destination TEXT NOT NULL,
    status      INTEGER NOT NULL
  ) STRICT;
  INSERT INTO redirects
    SELECT app, each.value ->> 'source', each.value ->> 'destination', each.value ->> 'status'
    FROM properties, json_each(properties.value) AS each WHERE name = 'redirect:list' ORDER BY app, each.key;
  CREATE TABLE docker_options (
    app   TEXT NOT NULL REFERENCES apps ON DELETE CASCADE ON UPDATE CASCADE,
    phase TEXT NOT NULL,
    type  TEXT,
    name  TEXT NOT NULL,
    value TEXT NOT NULL
  ) STRICT;
  INSERT INTO docker_options
    SELECT app, each.value ->> 'phase', each.value ->> 'type', each.value ->> 'name', each.value ->> 'value'
    FROM properties, json_each(properties.value) AS each WHERE name = 'docker-options:list' ORDER BY app, each.key;
  CREATE TABLE pending_refs (
    app TEXT PRIMARY KEY REFERENCES apps ON DELETE CASCADE ON UPDATE CASCADE,
    ref TEXT NOT NULL -- JSON: {branch, commit, cuts}
  ) STRICT;
  INSERT INTO pending_refs
    SELECT app, json_object('branch', value ->> 0, 'commit', value ->> 1, 'cuts', value -> 2)
    FROM properties WHERE name = 'git:pending-ref';
  -- In these three, no app means the whole server.
  CREATE TABLE http_auth (
    app          TEXT REFERENCES apps ON DELETE CASCADE ON UPDATE CASCADE,
    for_previews INTEGER NOT NULL,
    auth         TEXT NOT NULL -- JSON: {isOn, users, addresses}
  ) STRICT;
  CREATE UNIQUE INDEX http_auth_by_app ON http_auth (coalesce(app, ''), for_previews);
  INSERT INTO http_auth
    SELECT app, name = 'http-auth:previews', value FROM properties WHERE name IN ('http-auth:own', 'http-auth:previews');
  CREATE TABLE dns_variables (
    app   TEXT REFERENCES apps ON DELETE CASCADE ON UPDATE CASCADE,
    name  TEXT NOT NULL,
    value TEXT NOT NULL
  ) STRICT;
  INSERT INTO dns_variables
    SELECT app, each.key, each.value
    FROM properties, json_each(properties.value) AS each WHERE name = 'letsencrypt:dns-variables';
  CREATE TABLE replaced_certificates (
    app         TEXT REFERENCES apps ON DELETE CASCADE ON UPDATE CASCADE,
    certificate TEXT NOT NULL -- JSON: {chain, key, ...}
  ) STRICT;
  INSERT INTO replaced_certificates SELECT app, value FROM properties WHERE name = 'certs:previous';
  DELETE FROM properties WHERE name IN ('redirect:list', 'docker-options:list', 'git:pending-ref', 'http-auth:own',
    'http-auth:previews', 'letsencrypt:dns-variables', 'certs:previous');

  CREATE TABLE installation (id TEXT NOT NULL) STRICT;
  INSERT INTO installation SELECT value FROM settings WHERE name = 'installation';
  CREATE TABLE global_domains (hostname TEXT NOT NULL UNIQUE) STRICT;
  INSERT INTO global_domains SELECT value FROM json_each(coalesce(
    (SELECT value FROM settings WHERE name = 'global-domains'),
    (SELECT json_group_array(value) FROM settings WHERE name = 'domain')));
  CREATE TABLE networks (name TEXT PRIMARY KEY) STRICT;
  INSERT INTO networks SELECT value FROM json_each((SELECT value FROM settings WHERE name = 'networks'));
  CREATE TABLE offered_keys (fingerprint TEXT PRIMARY KEY) STRICT;
  INSERT INTO offered_keys SELECT substr(name, 11) FROM settings WHERE name LIKE 'admin-key %';
  CREATE TABLE pulls (image TEXT PRIMARY KEY, pulled_at INTEGER NOT NULL) STRICT;
  INSERT INTO pulls SELECT substr(name, 8), value FROM settings WHERE name LIKE 'pulled %';
  CREATE TABLE acme_accounts (server TEXT PRIMARY KEY, key TEXT NOT NULL) STRICT;
  INSERT INTO acme_accounts SELECT substr(name, 14), value FROM settings WHERE name LIKE 'acme-account %';
  CREATE TABLE preview_certificates (issued_at INTEGER NOT NULL) STRICT;
  INSERT INTO preview_certificates
    SELECT value FROM json_each((SELECT value FROM settings WHERE name = 'preview-certificates'));
  CREATE TABLE setup_token (hash TEXT NOT NULL, expires_at INTEGER NOT NULL) STRICT;
  INSERT INTO setup_token
    SELECT substr(value, 1, instr(value, ' ') - 1), substr(value, instr(value, ' ') + 1)
    FROM settings WHERE name = 'setup-token' AND value != '';
  CREATE TABLE running_daemon (boot_id TEXT NOT NULL) STRICT;
  INSERT INTO running_daemon SELECT value FROM settings WHERE name = 'running';
  CREATE TABLE error_jumps (
    name  TEXT PRIMARY KEY,
    trial TEXT NOT NULL -- JSON: {release, jump, ...}
  ) STRICT;
  INSERT INTO error_jumps
    SELECT value ->> 0, value -> 1 FROM json_each((SELECT value FROM settings WHERE name = 'error-jumps'));
  CREATE TABLE alert_episodes (
    episode TEXT NOT NULL -- JSON: {id, problem, told, ...}
  ) STRICT;
  INSERT INTO alert_episodes
    SELECT value FROM json_each((SELECT value FROM settings WHERE name = 'alerts'), '$.episodes');
  CREATE TABLE alert_outbox (
    receiver TEXT NOT NULL,
    alert    TEXT NOT NULL -- JSON: {id, message, ...}
  ) STRICT;
  INSERT INTO alert_outbox
    SELECT queue.key, alert.value
    FROM json_each((SELECT value FROM settings WHERE name = 'alerts'), '$.waiting') AS queue, json_each(queue.value) AS alert
    ORDER BY queue.key, alert.key;
  CREATE TABLE backup_destination (
    destination TEXT NOT NULL -- JSON: {location, secrets, setUpAt}
  ) STRICT;
  INSERT INTO backup_destination SELECT value FROM settings WHERE name = 'backup-destination';
  CREATE TABLE backup_attempts (
    task     TEXT PRIMARY KEY,
    attempts TEXT NOT NULL -- JSON: {triedAt, problem, good, ...}
  ) STRICT;
  INSERT INTO backup_attempts
    SELECT key, value FROM json_each((SELECT value FROM settings WHERE name = 'backup-history')) WHERE key != 'images';
  CREATE TABLE backup_images (image TEXT PRIMARY KEY, snapshot TEXT NOT NULL) STRICT;
  INSERT OR REPLACE INTO backup_images
    SELECT value ->> 0, value ->> 1 FROM json_each((SELECT value FROM settings WHERE name = 'backup-history'), '$.images');
  CREATE TABLE backup_archive_problem (message TEXT NOT NULL) STRICT;
  INSERT INTO backup_archive_problem SELECT value FROM settings WHERE name = 'backup-problem';
  ALTER TABLE releases ADD COLUMN services TEXT NOT NULL DEFAULT '[]'; -- JSON: [[type, {imageId, command, ...}], ...]
  ALTER TABLE releases ADD COLUMN cause TEXT NOT NULL DEFAULT '{}'; -- JSON: {kind, ...}
  UPDATE releases SET services = (
    SELECT json_group_array(json_array(service, json_object('imageId', image_id, 'command', command,
      'checks', json((SELECT json_group_array(json(value)) FROM json_each(tasks, '$.checks') WHERE value ->> 'type' = service)),
      'liveness', json((SELECT json_group_array(json(value)) FROM json_each(tasks, '$.liveness') WHERE value ->> 'type' = service)))))
    FROM (
      SELECT 'web' AS service, (SELECT value ->> 1 FROM json_each(processes) WHERE value ->> 0 = 'web') AS command
      UNION ALL SELECT value ->> 0, value ->> 1 FROM json_each(processes) WHERE value ->> 0 NOT IN ('web', 'release')));
  UPDATE releases SET tasks = json_patch(json_remove(tasks, '$.checks', '$.liveness'), json_object('scripts',
    json_object('release', (SELECT value ->> 1 FROM json_each(processes) WHERE value ->> 0 = 'release'))));
  UPDATE releases SET cause = CASE
    WHEN reason LIKE 'rollback to v%' THEN json_object('kind', 'rollback', 'to', CAST(substr(reason, 14) AS INTEGER),
      'isAutomatic', json(iif(author = 'berth', 'true', 'false')))
    WHEN reason LIKE 'new password %' THEN json_object('kind', 'password')
    WHEN reason LIKE '% %' THEN json_object('kind', substr(reason, 1, instr(reason, ' ') - 1))
    ELSE json_object('kind', 'deploy') END;
  UPDATE releases SET source = json_set(source, '$.promotedFromApp',
    substr(source ->> 'promotedFrom', 1, instr(source ->> 'promotedFrom', ' ') - 1)) WHERE source ->> 'promotedFrom' IS NOT NULL;
  ALTER TABLE releases DROP COLUMN image_id;
  ALTER TABLE releases DROP COLUMN processes;
  ALTER TABLE dynos ADD COLUMN release INTEGER NOT NULL DEFAULT 0;
  UPDATE dynos SET release = coalesce((SELECT current_release FROM apps WHERE name = app), 0);
  UPDATE build_failures SET failure = json_remove(json_set(failure, '$.points', failure -> 'spots'), '$.spots');

  UPDATE upstreams SET upstream = replace(replace(upstream, '"restricted":true', '"publicOnly":true'), '"restricted":false', '"publicOnly":false');
  UPDATE receivers SET receiver = json_remove(json_set(receiver, '$.publicOnly', receiver -> 'restricted'), '$.restricted');
  DELETE FROM settings WHERE name NOT IN ('domain', 'build-salt');
  ALTER TABLE settings RENAME TO server;
  `,
];
