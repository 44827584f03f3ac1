import { accessSync, constants, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { type Duplex, finished } from 'node:stream';
import type { DataDir } from '../host/data-dir.ts';
import type { ExtraPipes } from '../host/programs.ts';
import { written } from '../host/sockets.ts';
import { describeBytes } from '../lib/amounts.ts';
import { BerthError, cancelled } from '../lib/errors.ts';
import { readLines } from '../lib/streams.ts';
import { LIMITS } from '../model/limits.ts';
import type { Write } from '../model/output.ts';

// Each only copies text between git and the daemon, on two pipes that git hands down. Node would take 50 ms to start.
const PRE_RECEIVE = `#!/bin/sh
{ echo "$GIT_PUSH_OPTION_COUNT $\{GIT_OBJECT_DIRECTORY##*/}"; cat; echo; } >&3
cat <&3 >&2
read -r code <&4 || echo ' !     Berth stopped before the push finished. Check that it is running, and push again.' >&2
exit "$\{code:-1}"
`;

// It says that the refs have moved, and shows the pusher what follows from that, such as a promotion.
const POST_RECEIVE = `#!/bin/sh
echo >&4
while IFS= read -r line; do printf '%s\\n' "$line"; done <&4 >&2
`;

export interface RefUpdate {
  ref: string;
  /** Undefined for a ref that is being created. */
  from: string | undefined;
  /** Undefined for a ref that is being deleted. */
  to: string | undefined;
}

/** A pre-receive hook that waits for the daemon's verdict. */
export interface HookCall {
  /** Throws if they are too many, or cannot be read. */
  updates(): RefUpdate[];
  /** The directory of the pushed objects. */
  quarantine: string;
  hasOptions: boolean;
  /** git passes it on to the pusher. */
  write: Write;
  /** Aborts if git ends first. */
  signal: AbortSignal;
  refuse(code: number): void;
  /** Lets git move the refs. Once it has, `then` runs, and what that writes reaches the pusher too. */
  accept(then: (write: Write) => Promise<void>): Promise<void>;
}

/** The same two hooks serve every repository. */
export function installHooks(dir: DataDir): void {
  const path = join(dir.hooks, 'pre-receive');
  mkdirSync(dir.hooks, { recursive: true });
  writeFileSync(path, PRE_RECEIVE, { mode: 0o700 });
  writeFileSync(join(dir.hooks, 'post-receive'), POST_RECEIVE, { mode: 0o700 });
  try {
    accessSync(path, constants.X_OK);
  } catch {
    // git skips a hook that it cannot run, and every push would pass without deploying.
    throw new BerthError(`${path} cannot be run; its file system may be mounted noexec.`, {
      advice: 'Choose a --data-dir on another file system.',
    });
  }
}

/** Resolves to undefined if git ends without running the hook. */
export async function hookCallOn(
  [text, verdict]: ExtraPipes,
  repositoryPath: string,
): Promise<HookCall | undefined> {
  const gone = new AbortController();
  text.once('close', () => gone.abort(cancelled()));
  const { refListBytes } = LIMITS.push;
  const lines: string[] = [];
  let bytes = 0;
  for await (const line of readLines(text.iterator({ destroyOnReturn: false }))) {
    if (line === '') break;
    bytes += line.length;
    if (bytes <= refListBytes) lines.push(line);
  }
  if (text.readableEnded) return undefined;
  text.resume();
  const [optionCount, quarantine = ''] = lines.shift()?.split(' ') ?? [];
  return {
    updates() {
      if (bytes <= refListBytes) return parseRefUpdates(lines.join('\n'));
      throw new BerthError(`The push's list of refs is over the limit of ${describeBytes(refListBytes)}.`);
    },
    quarantine: join(repositoryPath, 'objects', quarantine),
    hasOptions: Number(optionCount) > 0,
    write: (_stream, data) => written(text, data),
    signal: gone.signal,
    refuse(code) {
      text.end();
      verdict.end(`${code}\n`);
    },
    async accept(then) {
      text.end();
      verdict.write('0\n');
      try {
        // git runs no post-receive hook if it has moved no ref, and the pipe then closes.
        if (await hasSpoken(verdict)) await then((_stream, data) => written(verdict, data));
      } finally {
        verdict.end();
      }
    },
  };
}

function hasSpoken(pipe: Duplex): Promise<boolean> {
  return new Promise((resolve) => {
    pipe.once('data', () => resolve(true));
    finished(pipe, { writable: false }, () => resolve(false));
  });
}

/** Reads the hook's standard input. */
export function parseRefUpdates(input: string): RefUpdate[] {
  const present = (id: string): string | undefined => (/^0+$/.test(id) ? undefined : id);
  return input
    .split('\n')
    .filter(Boolean)
    .map((line) => {
      const [, from, to, ref] = /^([0-9a-f]{40}) ([0-9a-f]{40}) (.+)$/s.exec(line) ?? [];
      if (!from || !to || !ref) throw new BerthError('The push holds a ref update that cannot be read.');
      return { ref, from: present(from), to: present(to) };
    });
}
