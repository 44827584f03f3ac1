import type { Uses } from '../../commands/command.ts';
import { findRef } from '../../git/sync.ts';
import { unlessAborted } from '../../lib/cancellation.ts';
import { messageOf } from '../../lib/errors.ts';
import { Locks } from '../../lib/locks.ts';
import type { FollowedBranch } from '../../model/followed.ts';
import type { AppName } from '../../model/names.ts';
import type { Page } from '../../proxy/pages.ts';
import { type Handler, Refusal, requireMethod } from '../../web/exchange.ts';
import type { Web } from '../../web/routes.ts';
import { runForText } from '../../web/run-command.ts';
import { HookTable } from './hook-table.ts';
import { Payloads } from './payloads.ts';
import { eventOf, type HookEvent, movesRef } from './webhooks.ts';

/** A call can only have an app fetch what an administrator has pointed it at. Nothing of the request reaches the deploy. */
export function deployHooks({ apps, remotes, store }: Uses<'remotes'>, web: Web): Handler {
  const { program, shutdown, tokens } = web;
  const payloads = new Payloads(tokens);
  const deploys = new Locks<AppName>();
  const lookups = new Locks<AppName>();
  const waiting = new Map<AppName, Promise<Page>>();

  async function run(app: AppName): Promise<Page> {
    waiting.delete(app);
    const { exitCode, text } = await runForText(web, {
      argv: ['hooks:run', app],
      caller: { via: 'hook', app },
      signal: shutdown,
    });
    return { status: exitCode === 0 ? 200 : 500, body: text };
  }

  /** Calls that come during a deploy share the one after it, which fetches what is newest by then. */
  function trigger(app: AppName): Promise<Page> {
    const next = waiting.get(app) ?? deploys.take(app, () => run(app));
    waiting.set(app, next);
    return next;
  }

  /** The lookup outlives the request, since a service that stops waiting for the answer still wants its push deployed. */
  async function askServer(app: AppName, followed: FollowedBranch): Promise<string | undefined> {
    const env = { GIT_DIR: apps.repository(app).path };
    try {
      const found = await lookups.take(app, () => findRef(followed, remotes, env, shutdown));
      return found?.target;
    } catch (error) {
      const detail = `A webhook deployed nothing. ${messageOf(error)}`;
      if (!shutdown.aborted)
        store.events.add({ author: 'hook', action: 'hooks:run', app, detail, exitCode: 1 });
      throw error;
    }
  }

  /** An event that is not about the followed ref is ignored, since a deploy for it could undo a rollback. */
  async function whyIgnored(
    event: HookEvent,
    app: AppName,
    followed: FollowedBranch,
  ): Promise<string | undefined> {
    if (event.kind === 'other') return 'Only a push counts';
    if (event.kind !== 'push') return undefined;
    if (event.refs.length === 0) return 'The push brought no branch or tag';
    const isFollowed = await movesRef(event, followed.ref, () => askServer(app, followed));
    return isFollowed ? undefined : `${app} follows another branch`;
  }

  return async (exchange) => {
    const hook = store.table(HookTable).withId(exchange.path.slice('/hooks/'.length));
    if (!hook)
      throw new Refusal(404, 'There is no such hook.', {
        advice: 'See their URLs with',
        command: 'hooks:list',
      });
    requireMethod(exchange, 'POST');
    const event = eventOf(exchange.request.headers, await payloads.read(exchange, hook));
    if (event.kind === 'ping') return { status: 200, body: 'The secret is right.\n' };
    const followed = store.followed.of(hook.app);
    const reason = followed?.kind === 'git' ? await whyIgnored(event, hook.app, followed) : undefined;
    if (reason) return { status: 200, body: `${reason}, so nothing was fetched.\n` };
    const outcome = trigger(hook.app);
    const wait = exchange.query.get('wait');
    // With nothing to follow it fails at once, which the caller should hear of.
    if (!followed || (wait !== null && !/^(?:0|false|no)$/i.test(wait)))
      return unlessAborted(outcome, exchange.signal);
    return { status: 202, body: `Started. See how it goes with: ${program()} builds:output ${hook.app}\n` };
  };
}
