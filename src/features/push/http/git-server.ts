// The only file that knows node-git-server. It gets streams of our own and never a request, so its routing, its
// authentication and its decompression, which each let in or crash on what anyone can send, do not run.

import type { ChildProcessWithoutNullStreams } from 'node:child_process';
import { EventEmitter } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { PassThrough, Readable, Transform } from 'node:stream';
import { finished } from 'node:stream/promises';
import { type HttpDuplex, Service, serviceRespond } from 'node-git-server';
import { settingsEnv } from '../../../git/git.ts';
import type { GitService } from '../../../git/transport.ts';
import type { Program } from '../../../host/programs.ts';
import { forceOptions } from '../../../host/programs.ts';
import { onAbort } from '../../../lib/cancellation.ts';

export function listRefs(service: GitService): Program {
  const stdout = new PassThrough();
  const failures = new EventEmitter().on('error', (error) => stdout.destroy(error));
  const restore = lendEnvironment(service);
  try {
    serviceRespond(failures as HttpDuplex, service.name, service.path, stdout as unknown as ServerResponse);
  } finally {
    restore();
  }
  return {
    stdin: new PassThrough().resume(),
    stdout,
    stderr: Readable.from([]),
    exitCode: finished(stdout).then(() => 0),
  };
}

export function serveRequest(service: GitService, signal: AbortSignal): Program {
  const stdin = withShortStart();
  const stdout = new PassThrough();
  const stderr = new PassThrough();
  const request = Object.assign(stdin, { headers: {} }) as unknown as IncomingMessage;
  const action = new Service(
    { repo: '', service: service.name, cwd: service.path },
    request,
    stdout as unknown as ServerResponse,
  );
  const exitCode = new Promise<number>((resolve, reject) => {
    action.on('error', reject).once('service', (git: ChildProcessWithoutNullStreams) => {
      git.stdin.on('error', () => {});
      git.stderr.pipe(stderr);
      const release = onAbort(signal, () => {
        git.kill();
        git.stdin.destroy();
      });
      git.once('close', (code) => {
        release();
        resolve(code ?? 1);
      });
    });
  });
  // At once, without waiting for it to make sense of the refs: the hook decides. It starts git on the next tick.
  let restore = (): void => {};
  process.nextTick(() => {
    restore = lendEnvironment(service);
  });
  action.accept();
  process.nextTick(() => restore());
  return { stdin, stdout, stderr, exitCode };
}

/** The library would give git the daemon's environment, and takes no other. */
function lendEnvironment({ env, settings, onPipes }: GitService): () => void {
  return forceOptions({ env: { ...env, ...settingsEnv(settings) }, onPipes });
}

/** It searches the first chunk with a pattern that takes seconds on a long run of digits. */
function withShortStart(): Transform {
  let isFirst = true;
  return new Transform({
    readableObjectMode: true,
    transform(chunk: Buffer, _encoding, done) {
      if (isFirst) this.push(chunk.subarray(0, 1));
      const rest = isFirst ? chunk.subarray(1) : chunk;
      isFirst = false;
      done(null, rest);
    },
  });
}
