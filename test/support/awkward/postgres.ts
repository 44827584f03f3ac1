const PSQL = 'psql -qAt -v ON_ERROR_STOP=1 -U postgres';
const ROLES = Array.from({ length: 51 }, (_, at) => `team_${at}`);

const BUILD = String.raw`
CREATE ROLE viewer NOLOGIN; CREATE ROLE "odd ""role""" LOGIN PASSWORD 'secret one' CONNECTION LIMIT 5 VALID UNTIL '2099-01-01';
GRANT viewer TO "odd ""role""" WITH ADMIN OPTION; COMMENT ON ROLE viewer IS 'reads one tenant';
${ROLES.map((role) => `CREATE ROLE ${role};`).join(' ')}
ALTER ROLE viewer SET work_mem = '3MB'; ALTER ROLE viewer IN DATABASE :"DBNAME" SET search_path = stock, public;
ALTER ROLE ALL SET deadlock_timeout = '2s'; ALTER DATABASE :"DBNAME" SET timezone = 'Asia/Tokyo'; ALTER SYSTEM SET max_connections = 123;
REVOKE CONNECT ON DATABASE :"DBNAME" FROM PUBLIC; GRANT CONNECT ON DATABASE :"DBNAME" TO viewer;
CREATE SCHEMA stock AUTHORIZATION viewer; CREATE EXTENSION citext;

CREATE TABLE orders (id serial PRIMARY KEY, tenant text, total numeric(8, 2), ratio float8, at timestamptz, "sel ect" bytea, email citext);
INSERT INTO orders (tenant, total, ratio, at, "sel ect", email) VALUES
  ('a', 1.5, 0.1 + 0.2, '2020-02-29 01:02:03.456+00', '\x00ff', 'A@b.c'), ('b', NULL, 'NaN', 'infinity', '', E'tab\there\n\\.');
ALTER TABLE orders ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON orders TO viewer USING (tenant = 'a');
CREATE POLICY teams ON orders TO ${ROLES} USING (false);
GRANT SELECT ON orders TO viewer; GRANT UPDATE (total) ON orders TO team_1 WITH GRANT OPTION;
CREATE VIEW tenant_orders WITH (security_barrier) AS SELECT tenant FROM orders; ALTER VIEW tenant_orders OWNER TO viewer;
CREATE FUNCTION refund() RETURNS int SECURITY DEFINER LANGUAGE sql AS 'SELECT 1'; REVOKE ALL ON FUNCTION refund FROM PUBLIC;
ALTER DEFAULT PRIVILEGES IN SCHEMA stock GRANT SELECT ON TABLES TO team_2;

CREATE FUNCTION is_small(int) RETURNS boolean IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN $1 < 10; END';
CREATE FUNCTION is_fine(int) RETURNS boolean IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN is_small($1); END';
CREATE TABLE stock.checked (n int CHECK (is_fine(n)), twice int GENERATED ALWAYS AS (n * 2) STORED, id int GENERATED ALWAYS AS IDENTITY);
INSERT INTO stock.checked VALUES (1), (2);
CREATE TABLE looks_like_sql (line text);
INSERT INTO looks_like_sql VALUES ($$SELECT pg_catalog.set_config('search_path', '', false);$$), ('-- Data for Name: x'), ('GRANT ALL ON x TO nobody;');
CREATE TYPE mood AS ENUM ('sad', 'fine'); CREATE DOMAIN positive AS int CHECK (VALUE > 0); CREATE TYPE pair AS (a mood, b positive);
CREATE TABLE events (day date, what pair, tags jsonb, order_id int REFERENCES orders) PARTITION BY RANGE (day);
CREATE TABLE events_2020 PARTITION OF events FOR VALUES FROM ('2020-01-01') TO ('2021-01-01');
CREATE INDEX ON events (day) WHERE day > '2020-06-01'; INSERT INTO events VALUES ('2020-07-01', ('sad', 1), '{"é": [1.10]}', 1);
CREATE TABLE parent (a int); CREATE TABLE child (b int) INHERITS (parent); ALTER TABLE parent ADD c int; INSERT INTO child VALUES (1, 2, 3);
CREATE TABLE no_columns (); INSERT INTO no_columns DEFAULT VALUES;
CREATE MATERIALIZED VIEW totals AS SELECT count(*) FROM stock.checked;
CREATE FUNCTION shout() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.tenant = upper(NEW.tenant); RETURN NEW; END';
CREATE TRIGGER loud BEFORE INSERT ON orders FOR EACH ROW EXECUTE FUNCTION shout();
CREATE RULE keep AS ON DELETE TO parent DO INSTEAD NOTHING; CREATE SEQUENCE tickets START 100; SELECT nextval('tickets');
SELECT lo_from_bytea(4242, 'a large object'); GRANT SELECT ON LARGE OBJECT 4242 TO viewer;
CREATE TABLE acks (id text);

CREATE DATABASE "queue's db" OWNER viewer ENCODING 'LATIN1' LOCALE 'C' TEMPLATE template0;
\connect "queue's db"
CREATE TABLE jobs AS SELECT chr(233) AS name; GRANT INSERT ON jobs TO team_3;
\connect postgres
CREATE TABLE aside AS SELECT 'too' AS name;
\connect template1
CREATE TABLE in_every_database (n int);`;

export const postgres = {
  kind: 'postgres',
  image: 'postgres:17',
  key: 'DATABASE_URL',
  admin: `${PSQL} "$POSTGRES_DB"`,
  build: BUILD,
  // Comments, pg_dump's random keys and Berth's own logins are taken out. Any load of a dump reorders a policy's roles
  // and a table's inherited columns, so those are compared by name.
  record: `set -o pipefail; { pg_dumpall -U postgres --exclude-database "$POSTGRES_DB" && pg_dump -U postgres --create --exclude-table-data acks --exclude-table-data child "$POSTGRES_DB"; } |
    grep -avE '^(--|$|.(un)?restrict |SET transaction_timeout)|berth_owner' | sed -E "/^ALTER ROLE postgres WITH/s/ PASSWORD.*/;/; s/\\b$POSTGRES_DB\\b/OWN/g" |
    while IFS= read -r line; do [[ $line = 'CREATE POLICY teams'* ]] && tr ' ' '\\n' <<<"$line" | tr -d , || printf '%s\\n' "$line"; done | LC_ALL=C sort || exit
    ${PSQL} "$POSTGRES_DB" -c 'SELECT a, b, c FROM child' -c "SELECT setting FROM pg_file_settings WHERE name = 'max_connections' ORDER BY seqno DESC LIMIT 1" -c 'SHOW deadlock_timeout' -c 'SELECT * FROM tenant_orders' 2>&1 || true`,
  spoil:
    'INSERT INTO stock.checked VALUES (3); REVOKE SELECT ON orders FROM viewer; GRANT SELECT ON orders TO viewer, team_9;',
  /** For a server that has nothing but a place for the numbered rows. */
  empty: 'CREATE TABLE acks (id text);',
  /** A question about what lies beside the apps' database. */
  rest: `SELECT rolconnlimit FROM pg_roles WHERE rolname LIKE 'odd%'; SHOW max_connections;\n\\connect "queue's db"\nSELECT count(*) FROM jobs;`,
  restAnswer: '5\n123\n1',
  readAcks: 'SELECT id FROM acks;',
  client: 'psql -qAt -v ON_ERROR_STOP=1 "$URL"',
  ack: "INSERT INTO acks VALUES ('$id');",
};
