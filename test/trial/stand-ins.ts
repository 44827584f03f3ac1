import { copyFileSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { scratchDir } from '../support/berth.ts';
import { docker, importStandIn } from '../support/engine.ts';
import { run, succeed } from '../support/processes.ts';

const BUNDLE = '/etc/ssl/certs/ca-certificates.crt';
const JAVA_BUNDLE = '/etc/ssl/certs/java/cacerts';
const READERS = ['SSL_CERT_FILE', 'NODE_EXTRA_CA_CERTS', 'PIP_CERT', 'CARGO_HTTP_CAINFO', 'DENO_CERT'];

const DOWNLOADERS = [
  'node:24-slim',
  'node:24',
  'python:3.13-slim',
  'maven:3-eclipse-temurin-21',
  'clojure:temurin-21-lein',
  'clojure:temurin-21-tools-deps',
  'golang:1.24',
  'rust:1.85',
];

/** The way to a registry may lead through a proxy whose authority only this machine knows, so the images get its list. */
export async function importTrustingStandIns() {
  const context = scratchDir();
  copyFileSync(process.env.SSL_CERT_FILE ?? BUNDLE, join(context, 'bundle'));
  if (existsSync(JAVA_BUNDLE)) copyFileSync(JAVA_BUNDLE, join(context, 'cacerts'));
  for (const tag of ['postgres:17', 'debian:trixie-slim']) await importStandIn(tag);
  for (const tag of DOWNLOADERS) {
    await importStandIn(tag);
    if ((await docker('inspect', '--format', '{{.Config.Env}}', tag)).includes('PIP_CERT')) continue;
    const input = [
      `FROM ${tag}`,
      `COPY bundle ${BUNDLE}`,
      `ENV ${READERS.map((name) => `${name}=${BUNDLE}`).join(' ')}`,
      tag.includes('temurin') && existsSync(JAVA_BUNDLE) ? 'COPY cacerts $JAVA_HOME/lib/security/' : '',
    ].join('\n');
    await succeed(
      run('docker', ['build', '--tag', tag, '--file', '-', context], { input, env: { DOCKER_BUILDKIT: '' } }),
    );
  }
  await docker('tag', 'rust:1.85', 'rust:1');
}
