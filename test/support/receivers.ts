// Servers on loopback for alerts and drains: one for HTTP, and the real aiosmtpd and rsyslog.
import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { claimPort, scratchDir } from './berth.ts';
import { lines } from './engine.ts';
import { eventually, start } from './processes.ts';

/** `answers` has, by path, a status with a body, or `never`, and `largest` a limit of size. `at` has what it took with a 200. */
export async function startHook() {
  const [taken, refused, answers, largest] = [[], [], new Map(), new Map()];
  const server = createServer(async (request, response) => {
    const { method, url: path, headers } = request;
    const body = await text(request).catch(String);
    const answer = answers.get(path) ?? [body.length > largest.get(path) ? 413 : 200];
    (answer[0] === 200 ? taken : refused).push({ method, path, headers, body });
    if (answer !== 'never') response.writeHead(answer[0]).end(answer[1]);
  });
  await once(server.listen(claimPort(), '127.0.0.1'), 'listening');
  const at = (path) => taken.filter((each) => each.path === path);
  const alerts = (wanted, path = '/') =>
    at(path)
      .map(({ body }) => JSON.parse(body))
      .filter((alert) => Object.entries(wanted).every(([key, value]) => alert[key] === value));
  return {
    ...{ url: `http://127.0.0.1:${server.address().port}`, answers, largest, refused, at, alerts },
    /** Resolves to the first alert with those fields. */
    alert: (wanted, path = '/') =>
      eventually(() => {
        const [found] = alerts(wanted, path);
        if (found) return found;
        throw new Error(
          `No alert has ${JSON.stringify(wanted)}:\n${at(path)
            .map(({ body }) => body)
            .join('\n')}`,
        );
      }, 150_000),
    close: () => server.close().closeAllConnections(),
  };
}

export const untilOpen = (port) =>
  eventually(async () => {
    const socket = connect(port, '127.0.0.1');
    await once(socket, 'connect');
    socket.destroy();
  });

const MAIL_SERVER = `
import email, email.policy, json, logging, ssl, sys
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult
logging.disable()
class Printer:
    async def handle_DATA(self, server, session, envelope):
        mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
        print(json.dumps({'from': envelope.mail_from, 'to': envelope.rcpt_tos, 'subject': mail['subject'], 'text': mail.get_content(), 'tls': bool(session.ssl)}), flush=True)
        return '250 OK'
tls = None
if len(sys.argv) > 3:
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain(*sys.argv[3:])
check = lambda server, session, envelope, way, login: AuthResult(success=login.password == b'p@ss/word', handled=False)
Controller(Printer(), hostname=sys.argv[1], port=int(sys.argv[2]), tls_context=tls, authenticator=check, auth_required=True, auth_require_tls=False).start()
print('ready', file=sys.stderr, flush=True)
sys.stdin.read()`;

/** It wants the password p@ss/word, and offers STARTTLS if it has a certificate. */
export async function startMailServer(host, certificate = undefined) {
  const port = claimPort();
  const files = certificate ? [certificate.chainPath, certificate.keyPath] : [];
  const server = start('/usr/bin/python3', ['-W', 'ignore', '-c', MAIL_SERVER, host, `${port}`, ...files], {
    keepStdin: true,
  });
  await server.until(/ready/);
  return {
    port,
    mails: () => lines(server.stdout).map((line) => JSON.parse(line)),
    close: () => server.child.stdin.end(),
  };
}

/** `received()` has what rsyslog has parsed out of each message. */
export async function startSyslog({ chainPath, keyPath }, rootPath) {
  const [dir, ports] = [
    scratchDir(),
    { syslog: claimPort(), 'syslog+tls': claimPort(), 'syslog+udp': claimPort() },
  ];
  const [config, output] = [join(dir, 'rsyslog.conf'), join(dir, 'received')];
  writeFileSync(
    config,
    `global(workDirectory="${dir}" DefaultNetstreamDriverCAFile="${rootPath}" DefaultNetstreamDriverCertFile="${chainPath}" DefaultNetstreamDriverKeyFile="${keyPath}")
    module(load="imptcp") input(type="imptcp" address="127.0.0.1" port="${ports.syslog}" name="syslog")
    module(load="imudp") input(type="imudp" address="127.0.0.1" port="${ports['syslog+udp']}" name="syslog+udp")
    module(load="imtcp" StreamDriver.Name="ossl" StreamDriver.Mode="1" StreamDriver.AuthMode="anon")
    input(type="imtcp" address="127.0.0.1" port="${ports['syslog+tls']}" name="syslog+tls")
    template(name="fields" type="string" string="%inputname% %hostname% %app-name% %procid% %msg%\\n")
    action(type="omfile" file="${output}" template="fields")`,
  );
  const server = start('rsyslogd', ['-n', '-f', config, '-i', join(dir, 'pid')]);
  await untilOpen(ports.syslog);
  return {
    ports,
    received: () => (existsSync(output) ? lines(readFileSync(output, 'utf8')) : []),
    close: () => server.signal('SIGTERM'),
  };
}

export async function problemsOf(berth, app) {
  const { problems } = JSON.parse((await berth.ssh(`status ${app} --format json`)).stdout);
  return problems;
}
