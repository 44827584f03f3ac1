// A database of each kind with all sorts of things in it, and a record of it that its own tools take.
import { run, succeed } from '../processes.ts';
import { mongo } from './mongo.ts';
import { mariadb, mysql } from './mysql.ts';
import { postgres } from './postgres.ts';
import { redis } from './redis.ts';

export const AWKWARD = { postgres, redis, mariadb, mysql, mongo };

/** Runs a line of bash in the database's container, by way of Docker and not of Berth. */
export async function inDatabase(berth, { kind }, name, line, input = '') {
  const { id, dsn } = await berth.json(`${kind}:info ${name}`);
  const { username, password, pathname } = new URL(dsn);
  const env = {
    USER: username,
    PASSWORD: password,
    SCHEMA: pathname.slice(1),
    POSTGRES_DB: pathname.slice(1),
  };
  const names = Object.keys(env).flatMap((variable) => ['--env', variable]);
  return succeed(run('docker', ['exec', '--interactive', ...names, id, 'bash', '-c', line], { input, env }));
}

/** As the server's administrator. */
export function change(berth, awkward, name, statements) {
  return inDatabase(berth, awkward, name, awkward.admin, `${statements}\n`);
}

export function ask(berth, awkward, name, statements) {
  return inDatabase(berth, awkward, name, awkward.ask ?? awkward.admin, `${statements}\n`);
}

/** All of the server but the numbered rows and Berth's own logins. */
export function recordOf(berth, awkward, name) {
  return inDatabase(berth, awkward, name, awkward.record);
}

/** Whether that URL can write, from a container on the database's own network. */
export async function canWriteWith(berth, awkward, name, url) {
  const { hostname } = new URL(url);
  const { id, 'internal-ip': address } = await berth.json(`${awkward.kind}:info ${name}`);
  const env = { URL: url.replace(hostname, address) };
  const input = `${awkward.ack.replace('$id', crypto.randomUUID())}\n`;
  const argv = ['exec', '--interactive', '--env', 'URL', id, 'bash', '-c', awkward.client];
  return (await run('docker', argv, { input, env })).code === 0;
}

/**
 * An app that writes numbered rows to its database and numbered files to /data for as long as it runs, and lists in
 * /acks each one that was confirmed. Its page /cgi-bin/write.sh writes one row.
 */
export function writerApp({ image, key, client, ack, writer }) {
  const writeRow = `echo "${ack}" | { ${client}; } >/dev/null 2>&1`;
  return {
    Dockerfile: `FROM ${image}\nCOPY --from=busybox /bin/busybox /bin/busybox\nCOPY . /www\nENTRYPOINT []\nSTOPSIGNAL SIGKILL\nENV PORT=5000\nEXPOSE 5000\nCMD ["/www/start.sh"]\n`,
    'index.html': 'up',
    'cgi-bin/write.sh': `#!/bin/bash\nURL=$${key} id=page-$$-$RANDOM\nif ${writeRow}; then printf 'Status: 200 OK\\r\\n\\r\\n'; else printf 'Status: 500 No\\r\\n\\r\\n'; fi\n`,
    'start.sh': `#!/bin/bash
URL=$${key}; start=$HOSTNAME-$RANDOM
[ ! -d /acks ] || for ((n = 0; ; n++)); do id=$start-$n; ${writer ?? `${writeRow} && echo $id >>/acks/rows`}; sleep 0.2; done &
[ ! -d /acks ] || for ((n = 0; ; n++)); do mkdir -p /data/numbered && : >/data/numbered/$start-$n && echo $start-$n >>/acks/files; sleep 0.2; done 2>/dev/null &
exec busybox httpd -f -p 5000 -h /www\n`,
  };
}
