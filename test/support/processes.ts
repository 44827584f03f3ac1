import { spawn } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

/** Starts a program in its own process group. `output` is both streams, as they arrived. */
export function start(file, args, { input, keepStdin, env, ...options }: any = {}) {
  const child = spawn(file, args, { ...options, env: { ...process.env, ...env }, detached: true });
  const running = {
    child,
    stdout: '',
    stderr: '',
    output: '',
    code: undefined,
    done: undefined,
    /** As Ctrl-C does on a terminal, the signal goes to the whole group. */
    signal: (name) => process.kill(-child.pid, name),
    until: (text) =>
      eventually(() => {
        if (!running.output.match(text)) throw new Error(`never printed ${text}:\n${running.output}`);
      }, 60_000),
  };
  for (const stream of ['stdout', 'stderr']) {
    child[stream].setEncoding('utf8').on('data', (text) => {
      running[stream] += text;
      running.output += text;
    });
  }
  child.stdin.on('error', () => {});
  if (!keepStdin) child.stdin.end(input);
  running.done = new Promise((resolve, reject) => {
    child.on('error', reject);
    child.on('close', (code, signal) => {
      running.code = code ?? signal;
      resolve({ code: running.code, stdout: running.stdout, stderr: running.stderr, output: running.output });
    });
  });
  return running;
}

/** Under a terminal, the same whoever runs the tests. End `line` with an `exec`, or Ctrl-C ends its shell too. */
export function startOnTerminal(line, env = {}) {
  return start('script', ['-qec', line, '/dev/null'], {
    env: { SHELL: '/bin/sh', TERM: 'xterm-256color', ...env },
    keepStdin: true,
  });
}

export function run(file, args, options = {}) {
  return start(file, args, options).done;
}

/** Resolves to trimmed standard output, or throws with all that was printed. */
export async function succeed(result) {
  const { code, stdout, output } = await result;
  if (code !== 0) throw new Error(`exited with ${code}:\n${output}`);
  return stdout.trim();
}

/** Repeats `check` until it stops throwing. One that starts programs is repeated less often as the wait grows. */
export async function eventually(check, timeoutMs = 30_000) {
  const began = Date.now();
  for (;;) {
    const triedAt = Date.now();
    try {
      return await check();
    } catch (error) {
      const now = Date.now();
      if (now - began > timeoutMs) throw error;
      await sleep(50 + Math.min(10 * (now - triedAt), (now - began) / 5, 1000));
    }
  }
}

/** What `ps` would show. */
export function commandLines() {
  return readdirSync('/proc').flatMap((pid) => {
    try {
      return readFileSync(`/proc/${pid}/cmdline`, 'utf8').replaceAll('\0', ' ').trim();
    } catch {
      return [];
    }
  });
}
