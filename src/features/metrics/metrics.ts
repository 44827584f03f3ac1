import type { Uses } from '../../commands/command.ts';
import { principalOf } from '../../commands/principals.ts';
import { OWN_SITE } from '../../model/names.ts';
import type { Principal } from '../../model/principal.ts';
import { SERVER } from '../../model/principal.ts';
import { percentileMs, sumOf } from '../../model/tally.ts';
import { type Handler, requireMethod } from '../../web/exchange.ts';
import type { Web } from '../../web/routes.ts';
import type { Servers } from '../databases/index.ts';
import { databasesOf, statusOf } from '../databases/index.ts';
import type { Doctor } from '../doctor/index.ts';
import { type Problem, roomOf } from '../doctor/index.ts';
import type { Renewals } from '../tls/index.ts';
import type { Usage, UsageHistory } from '../usage/index.ts';

const FAMILIES = {
  problems: 'How many problems `status` lists, by how grave they are',
  problem: 'Those problems, by kind and by app',
  deploys_total: 'Deploys of new code, by how they ended',
  deploy_seconds_total: 'The time that those took',
  requests_total: "Requests in the app's access log, by the class of their status",
  response_seconds:
    'The time until the head of an answer, which this share of those in the last 5 minutes stayed under',
  app_release: 'The number of the current release',
  app_state: '1 for the state that the app is in',
  containers_wanted: 'Containers that should be running',
  containers_running: 'Those of them that are',
  container_cpu_seconds_total: "Processor time of the app's containers",
  container_memory_bytes: "Memory of the app's containers",
  certificate_expiry_timestamp_seconds: 'When the certificate that is served expires',
  database_up: 'Whether the database runs',
  database_dump_failed: 'Whether its last dump failed',
  docker_up: 'Whether Docker answered',
  disk_free_bytes: "Free space on the fullest of Berth's, Docker's and containerd's disks",
  memory_free_bytes: 'Memory that the server could give out',
  daemon_resident_bytes: 'Memory of Berth itself',
};

type Needs = Uses<'builds' | 'disk' | 'processes'> & {
  databaseServers: Servers;
  doctor: Doctor;
  history: UsageHistory;
  renewals: Renewals;
  usage: Usage;
};

type Family = keyof typeof FAMILIES;
type Sample = [Family, Record<string, string>, number];

/** Prometheus's text format. A limited token gets its own apps. */
export function metrics(parts: Needs, { tokens }: Web): Handler {
  return (exchange) =>
    tokens.admit(
      exchange,
      async (caller) => {
        requireMethod(exchange, 'GET');
        const samples = await samplesOf(parts, principalOf(caller, parts.store));
        const family = ([name, help]: [string, string]): string[] => [
          `# HELP berth_${name} ${help}`,
          `# TYPE berth_${name} ${name.endsWith('_total') ? 'counter' : 'gauge'}`,
          ...samples.filter(([each]) => each === name).map(lineOf),
        ];
        return {
          status: 200,
          body: `${Object.entries(FAMILIES).flatMap(family).join('\n')}\n`,
          headers: { 'Content-Type': 'text/plain; version=0.0.4; charset=utf-8' },
        };
      },
      'Bearer',
    );
}

/** Labels are only names that Berth has checked, whose escapes in JSON and here are the same. */
function lineOf([name, labels, value]: Sample): string {
  const pairs = Object.entries(labels).map(([key, text]) => `${key}=${JSON.stringify(text)}`);
  return `berth_${name}${pairs.length > 0 ? `{${pairs}}` : ''} ${value}`;
}

async function samplesOf(parts: Needs, by: Principal): Promise<Sample[]> {
  const { builds, history, processes, renewals, store, usage } = parts;
  const [running] = await Promise.all([
    processes.runningCounts().catch(() => undefined),
    usage.refresh(undefined),
  ]);
  const apps = store.apps.all().filter(({ name }) => by.may('use', name));
  const samples: Sample[] = [
    ['docker_up', {}, Number(running !== undefined)],
    ...problemSamples(parts.doctor.problemsFor(by)),
  ];
  for (const each of apps) {
    const { name: app, dynos, stopped, asleep, release = 0 } = each;
    const { requests, cpuMs, memoryBytes } = usage.totalsOf(each);
    const tally = builds.tallyOf(app);
    for (const status of ['succeeded', 'failed', 'cancelled'] as const)
      samples.push(['deploys_total', { app, status }, tally[status]]);
    for (const digit of [1, 2, 3, 4, 5])
      samples.push(['requests_total', { app, status: `${digit}xx` }, Number(requests[digit])]);
    samples.push(
      ['deploy_seconds_total', { app }, tally.ms / 1000],
      ['app_release', { app }, release],
      ['app_state', { app, state: parts.apps.routeOf(each).state }, 1],
      [
        'containers_wanted',
        { app },
        stopped ? 0 : dynos.filter(({ type }) => !asleep || type !== 'web').length,
      ],
      ['container_cpu_seconds_total', { app }, cpuMs / 1000],
      ['container_memory_bytes', { app }, memoryBytes],
    );
    const lately = sumOf(...history.of(app, 'hour', 5).tallies);
    for (const share of [0.5, 0.95]) {
      const ms = percentileMs(lately, share);
      if (ms !== undefined) samples.push(['response_seconds', { app, quantile: String(share) }, ms / 1000]);
    }
    if (running) samples.push(['containers_running', { app }, running.get(app) ?? 0]);
  }
  for (const app of [...apps.map(({ name }) => name), ...(by.may('control', SERVER) ? [OWN_SITE] : [])])
    for (const { hostname, serving } of renewals.statuses(app))
      if (serving)
        samples.push([
          'certificate_expiry_timestamp_seconds',
          { app, hostname },
          serving.certificate.notAfter / 1000,
        ]);
  for (const database of databasesOf(undefined, { by }, parts)) {
    const labels = { kind: database.kind, name: database.name };
    const status = await statusOf(database, parts).catch(() => undefined);
    samples.push(
      ['database_up', labels, Number(status === 'running')],
      ['database_dump_failed', labels, Number(database.dumpProblem !== null)],
    );
  }
  if (!by.may('control', SERVER)) return samples;
  const { disk, memory } = await roomOf(parts);
  return [
    ...samples,
    ['disk_free_bytes', {}, disk.freeBytes],
    ['memory_free_bytes', {}, memory.freeBytes],
    ['daemon_resident_bytes', {}, process.memoryUsage.rss()],
  ];
}

/** Prometheus refuses two samples with the same labels, so those are counted together. */
function problemSamples(problems: readonly Problem[]): Sample[] {
  const counts = new Map<string, number>();
  for (const { apps, kind, status } of problems)
    for (const app of apps.length > 0 ? apps : ['']) {
      const labels = JSON.stringify({ app, kind, status });
      counts.set(labels, (counts.get(labels) ?? 0) + 1);
    }
  return [
    ...['fail', 'warn'].map(
      (status): Sample => ['problems', { status }, problems.filter((each) => each.status === status).length],
    ),
    ...[...counts].map(([labels, count]): Sample => ['problem', JSON.parse(labels), count]),
  ];
}
