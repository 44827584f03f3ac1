const BOTH = String.raw`
CREATE USER 'odd user'@'10.%' IDENTIFIED BY 'secret one' WITH MAX_USER_CONNECTIONS 5; CREATE USER keeper@localhost ACCOUNT LOCK; CREATE ROLE viewer;
CREATE TABLE orders (id int AUTO_INCREMENT PRIMARY KEY, tenant varchar(9), total decimal(8, 2), ratio double, at timestamp(3) NULL, raw blob,
  flags bit(3), doc json, twice decimal(9, 2) AS (total * 2) STORED, place point, CHECK (total > 0), KEY (tenant)) AUTO_INCREMENT = 50;
INSERT INTO orders (tenant, total, ratio, at, raw, flags, doc, place) VALUES
  ('a', 1.5, 0.1e0 + 0.2e0, '2020-02-29 01:02:03.456', x'00ff0d0a', b'101', '{"é": [1.10]}', POINT(1, 2)), ('b😀', NULL, 1e300, NULL, '', NULL, NULL, NULL);
CREATE TABLE ~odd ~~ na'me~ (n int, order_id int, FOREIGN KEY (order_id) REFERENCES orders (id)); INSERT INTO ~odd ~~ na'me~ VALUES (1, 50);
CREATE TABLE plain (text text CHARACTER SET latin1) ENGINE = MyISAM; INSERT INTO plain VALUES ('é\r\n');
CREATE TABLE parted (n int) PARTITION BY HASH (n) PARTITIONS 2; INSERT INTO parted VALUES (1), (2);
GRANT SELECT (tenant) ON orders TO keeper@localhost; GRANT TRIGGER, SELECT, UPDATE ON plain TO keeper@localhost;
CREATE DEFINER = keeper@localhost VIEW tenant_orders AS SELECT tenant FROM orders WHERE tenant = 'a';
CREATE DEFINER = keeper@localhost TRIGGER loud BEFORE INSERT ON plain FOR EACH ROW SET NEW.text = upper(NEW.text);
DELIMITER //
CREATE PROCEDURE refund(IN n int) SQL SECURITY INVOKER BEGIN
  -- A comment that is part of the code.
  SELECT n; END//
DELIMITER ;
CREATE FUNCTION one() RETURNS int DETERMINISTIC RETURN 1; GRANT EXECUTE ON FUNCTION one TO viewer;
CREATE EVENT nightly ON SCHEDULE EVERY 1 DAY STARTS '2037-01-01' DO DELETE FROM plain;
GRANT SELECT ON tenant_orders TO viewer; GRANT viewer TO 'odd user'@'10.%'; GRANT PROCESS ON *.* TO 'odd user'@'10.%';
CREATE TABLE dropped (n int); GRANT SELECT ON dropped TO 'odd user'@'10.%'; DROP TABLE dropped;
CREATE TABLE acks (id text);
CREATE DATABASE ~queue's db~ CHARACTER SET latin1; CREATE TABLE ~queue's db~.jobs AS SELECT 'é' AS name;
GRANT INSERT ON ~queue's db~.* TO viewer; CREATE VIEW waiting AS SELECT name FROM ~queue's db~.jobs;
`.replaceAll('~', '`');

function awkward(kind, image, dump, more, setting) {
  const root = `MYSQL_PWD=$PASSWORD ${kind} -u root -Nr --comments --default-character-set utf8mb4`;
  const accounts = `SELECT CONCAT('SHOW CREATE USER ', QUOTE(user), '@', QUOTE(host), '; SHOW GRANTS FOR ', QUOTE(user), '@', QUOTE(host), ';')
    FROM mysql.user WHERE user IN ('odd user', 'keeper')`;
  return {
    kind,
    image,
    key: 'DATABASE_URL',
    admin: `${root} "$SCHEMA"`,
    build: BOTH + more,
    record: `set -eo pipefail; MYSQL_PWD=$PASSWORD ${dump} -u root --skip-comments --routines --events --hex-blob --order-by-primary \\
        --ignore-table "$SCHEMA.acks" --databases "$SCHEMA" "queue's db" | sed 's/ CHARACTER SET utf8mb4 COLLATE/ COLLATE/; s/ COLLATE utf8mb4_0900_ai_ci//'
      { ${root} -e "${accounts}"; echo 'SHOW GRANTS FOR viewer; SELECT ${setting};'; } | ${root} | grep -av dropped | LC_ALL=C sort`,
    spoil: 'INSERT INTO parted VALUES (3); GRANT DELETE ON orders TO keeper@localhost;',
    empty: 'CREATE TABLE acks (id text);',
    rest: "SELECT count(*) FROM `queue's db`.jobs; SELECT count(*) FROM mysql.db WHERE user = 'viewer';",
    restAnswer: '1\n1',
    readAcks: 'SELECT id FROM acks;',
    client: `IFS=:/@ read -r _ _ _ user password host port name <<<"$URL"; MYSQL_PWD=$password ${kind} ${kind === 'mariadb' ? '--skip-ssl' : ''} -N -u $user -h $host -P $port $name`,
    ack: "INSERT INTO acks VALUES ('$id');",
  };
}

export const mariadb = awkward(
  'mariadb',
  'mariadb:11.8',
  'mariadb-dump --dump-history',
  `CREATE SEQUENCE tickets START WITH 100 NOCACHE; SELECT NEXTVAL(tickets); SET DEFAULT ROLE viewer FOR 'odd user'@'10.%';
   CREATE TABLE prices (n int) WITH SYSTEM VERSIONING; INSERT INTO prices VALUES (1); UPDATE prices SET n = 2; GRANT SELECT ON prices TO PUBLIC;`,
  '1',
);

export const mysql = awkward(
  'mysql',
  'mysql:9',
  'mysqldump --set-gtid-purged=OFF',
  "SET DEFAULT ROLE viewer TO 'odd user'@'10.%'; SET PERSIST max_connections = 123; ALTER USER keeper@localhost COMMENT 'owns a view';",
  '@@max_connections',
);
