import type { EnvRules } from './app-json/env.ts';
import type { Traits } from './traits.ts';

/** What app.json and detection add to a release. It is stored with the release, as JSON. */
export interface Tasks {
  cron: CronJob[];
  /** Kept for a promotion, which applies them to another app. */
  env: EnvRules;
  /** Empty unless app.json decides the scale. */
  formation: [type: string, quantity: number][];
  scripts: { predeploy?: string; release?: string; firstDeploy?: string; postdeploy?: string };
  verify: NamedCommand[];
  /** The image that those run in, if it is not the release's. */
  verifyImage?: string;
  traits?: Traits;
}

/** As app.json declares them. A release keeps each check with its service. */
export interface DeclaredTasks extends Tasks {
  checks: HealthCheck[];
  liveness?: HealthCheck[];
}

export type NamedCommand = [name: string, command: string];

/** Gives what goes in front of each line of a command's output. */
export function labeller(commands: readonly NamedCommand[]): (name: string | undefined) => string {
  const width = Math.max(...commands.map(([name]) => name.length));
  return (name) => (name === undefined ? '' : `${name.padEnd(width)} | `);
}

/** A point where a build failed: just before one of its steps, or just after a test. */
export interface FailurePoint {
  test?: string;
  command: string;
  /** Builds that state. */
  dockerfile: string;
  env: [string, string][];
}

/** All that it takes to get back there. It is stored as JSON. */
export interface Failure {
  at: number;
  author: string;
  directory: string;
  contentId: string;
  revision: string | undefined;
  ignore: string[];
  config: [string, string][];
  isolated: boolean;
  points: FailurePoint[];
}

export interface HealthCheck {
  type: string;
  name: string;
  probe:
    | {
        kind: 'path';
        path: string;
        content?: string;
        port?: number;
        https: boolean;
        headers: [string, string][];
      }
    | { kind: 'command'; argv: string[] }
    | { kind: 'uptime'; ms: number }
    | { kind: 'listening'; port?: number };
  initialDelayMs: number;
  timeoutMs: number;
  attempts: number;
  waitMs: number;
  onlyWarns: boolean;
}

/** How long a check can take to fail. */
export function longestMs({ probe, initialDelayMs, attempts, waitMs, timeoutMs }: HealthCheck): number {
  return initialDelayMs + (probe.kind === 'uptime' ? probe.ms : 0) + attempts * (waitMs + timeoutMs);
}

/** A check that only warns does not take the place of the usual one. */
export function pathOnMainPort({ probe, onlyWarns }: HealthCheck): string | undefined {
  return probe.kind === 'path' && !probe.port && !probe.https && !onlyWarns ? probe.path : undefined;
}

export interface CronJob {
  command: string;
  schedule: string;
  policy: 'allow' | 'forbid' | 'replace';
  maintenance: boolean;
}

export const NO_TASKS: DeclaredTasks = {
  checks: [],
  cron: [],
  env: [],
  formation: [],
  scripts: {},
  verify: [],
};
