import { createReadStream, createWriteStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import type { Caller } from '../../../commands/command.ts';
import { isGitProtocol } from '../../../commands/sessions.ts';
import type { GitService } from '../../../git/transport.ts';
import { withScratch } from '../../../host/scratch.ts';
import { LIMITS } from '../../../model/limits.ts';
import type { Page } from '../../../proxy/pages.ts';
import { bodyOf, type Exchange, type Handler, Refusal, requireMethod } from '../../../web/exchange.ts';
import type { Web } from '../../../web/routes.ts';
import { GitAnswer } from './git-answer.ts';
import { listRefs, serveRequest } from './git-server.ts';

const ROUTE = /^\/git\/(\w[\w.-]*)\/(info\/refs|git-receive-pack|git-upload-pack)$/;
// Before a large push, git sends this much to see whether it needs a password.
const PROBE_BYTES = 4;

interface Asked {
  app: string;
  service: GitService['name'];
  isListing: boolean;
}

/** git over HTTP. Every request needs a token, and becomes the same command as over SSH. */
export function gitGate({ dir, dispatch, program, tokens }: Web): Handler {
  async function run(
    { app, service, isListing }: Asked,
    { request, response, signal }: Exchange,
    caller: Caller,
    stdin: Readable,
  ): Promise<Page | undefined> {
    const protocol = request.headers['git-protocol']?.toString();
    const answer = new GitAnswer(response, service, isListing);
    const exitCode = await dispatch([`git-${service}`, app], {
      caller,
      program: program(),
      stdin,
      interactive: false,
      write: answer.write,
      signal,
      gitProtocol: isGitProtocol(protocol) ? protocol : undefined,
      gitRequest: { isListing, start: isListing ? listRefs : serveRequest },
    });
    stdin.destroy();
    return answer.end(exitCode);
  }

  /** The body goes to disk first. So a slow upload holds no lock, and git, which does not read while it sends, misses no line. */
  function runWithBody(asked: Asked, exchange: Exchange, caller: Caller): Promise<Page | undefined> {
    const { packBytes, refListBytes } = LIMITS.push;
    const isPush = asked.service === 'receive-pack';
    // A page on another site can have a browser send other types.
    if (exchange.request.headers['content-type'] !== `application/x-git-${asked.service}-request`)
      throw notForGit(415);
    return withScratch(dir, async (scratch) => {
      const file = join(scratch, 'body');
      await pipeline(bodyOf(exchange, isPush ? packBytes : refListBytes), createWriteStream(file));
      if (isPush && (await stat(file)).size <= PROBE_BYTES)
        return new GitAnswer(exchange.response, asked.service, false).end(0);
      return run(
        asked,
        exchange,
        caller,
        createReadStream(file).on('error', () => {}),
      );
    });
  }

  return (exchange) =>
    tokens.admit(
      exchange,
      async (caller, signal) => {
        const asked = parseRoute(exchange);
        const admitted = { ...exchange, signal };
        return asked.isListing
          ? run(asked, admitted, caller, Readable.from([]))
          : runWithBody(asked, admitted, caller);
      },
      'Basic',
    );
}

function parseRoute(exchange: Exchange): Asked {
  const [, app, last] = ROUTE.exec(exchange.path) ?? [];
  const isListing = last === 'info/refs';
  const named = isListing ? exchange.query.get('service') : last;
  if (!app || (named !== 'git-receive-pack' && named !== 'git-upload-pack')) throw notForGit(404);
  requireMethod(exchange, isListing ? 'GET' : 'POST');
  return { app, isListing, service: named === 'git-receive-pack' ? 'receive-pack' : 'upload-pack' };
}

function notForGit(status: number): Refusal {
  return new Refusal(status, 'This is not a request that git makes to push or fetch.', {
    advice: 'Give git a remote that ends in /git/<app>.',
  });
}
