import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { lines, PROJECT } from './engine.ts';

export function filesIn(directory) {
  const root = resolve(PROJECT, directory);
  const names = readdirSync(root, { recursive: true }).filter((name) =>
    statSync(resolve(root, name)).isFile(),
  );
  return Object.fromEntries(names.map((name) => [name, readFileSync(resolve(root, name))]));
}

/** The quickest app there is: busybox serving the repository. `steps` go before the copy. */
export function site(page, steps = '') {
  return {
    Dockerfile: `FROM busybox\n${steps}\nCOPY . /www\nCMD ["sh", "-c", "exec httpd -f -p $PORT -h /www"]\n`,
    'index.html': page,
  };
}

/** test/fixtures/echo, whose paths do what tests need of an app. */
export function echoApp(version = 'one') {
  return { ...filesIn('test/fixtures/echo'), 'version.txt': version };
}

/** A Node program, with `serve(port, host, status)` at hand. */
export function script(source, steps = '') {
  return {
    Dockerfile: `FROM node:24-slim\n${steps}\nCOPY main.js /\nCMD ["node", "/main.js"]\n`,
    'main.js': `const serve = (port, host, status = 200) => require('http')
      .createServer((_, response) => response.writeHead(status).end('port ' + port)).listen(port, host);
      ${source}`,
  };
}

/** The source of a Node server that answers each request with the value of `expression`. */
export function answering(expression) {
  return `require('http').createServer((_, response) => response.end(String(${expression}))).listen(process.env.PORT)`;
}

/** An app from test/fixtures/apps with its lock files, and the config that points its build at the mirror. */
export function preparedApp(group, name) {
  const directory = resolve(process.env.BERTH_TEST_CACHE, `apps-${group}`, name);
  const config = existsSync(`${directory}.env`) ? lines(readFileSync(`${directory}.env`, 'utf8')) : [];
  return { files: filesIn(directory), config };
}

/** The one source file that says hello, saying something else. */
export function greetingChanged(files, greeting) {
  const sources = Object.entries(files).filter(
    ([name, text]) => !/lock/i.test(name) && /\bhello\b/.test(String(text)),
  );
  if (sources.length !== 1) throw new Error(`hello is in ${sources.length} files`);
  return { [sources[0][0]]: String(sources[0][1]).replace(/\bhello\b/, greeting) };
}

/** busybox, serving its dyno's name, with `lines` as the rest of its Procfile. */
export function dynoApp(lines = '', more = {}) {
  const web =
    'web: echo "$DYNO $V started"; echo "$DYNO" > /www/index.html; env > /www/env; exec httpd -f -p $PORT -h /www';
  return { ...site(''), Procfile: `${web}\n${lines}`, ...more };
}

/** Shell that waits for `enter <app> <dyno> touch /go`. After a fixed pause, a busy machine might still be checking the push. */
export const UNTIL_GO = 'until test -e /go; do sleep 1; done';
