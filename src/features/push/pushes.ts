import { clientProgram } from '../../commands/client-flags.ts';
import type { Uses } from '../../commands/command.ts';
import type { AppLock } from '../../deploy/app-locks.ts';
import type { HookCall } from '../../git/hook.ts';
import { converse, declineEarly, type GitClient } from '../../git/transport.ts';
import { onAbort, scoped } from '../../lib/cancellation.ts';
import { BerthError, EXIT, messageOf } from '../../lib/errors.ts';
import { type AppName, noSuchApp } from '../../model/names.ts';
import { type Job, Output } from '../../model/output.ts';
import { SERVER } from '../../model/principal.ts';
import { TRIES } from '../../model/refs.ts';
import { APPS } from '../apps/index.ts';
import type { Repairs } from '../sources/index.ts';
import type { PushDeploys } from './push-deploys.ts';
import { watchForStall } from './stall-watch.ts';
import { watchForTerminal, withTicker } from './ticker.ts';

// The client tells the server nothing of why.
const SILENT_CLIENT = `git hung up before it sent anything. If it names a hash algorithm, your repository uses SHA-256, and Berth takes SHA-1.
Push from a copy: git init --object-format=sha1 ../copy && git fast-export --all | git -C ../copy fast-import`;

type Needs = Uses<'disk' | 'locks' | 'log' | 'pendingRefs' | 'shutdown'> & {
  deploys: PushDeploys;
  repairs: Repairs;
};

interface Push {
  lock: AppLock;
  /** Set once git has moved the refs, and they are on the disk. */
  isStored?: boolean;
  job: Job;
  /** Set once the hook has called; settles when the deploy is over. */
  hook?: Promise<unknown>;
}

/** git's two services. A push deploys inside its pre-receive hook, so a failure leaves the ref where it was. */
export class Pushes {
  constructor(private readonly parts: Needs) {}

  /** The lock is taken before git shows its refs, so a push that waited is judged against the ones before it. */
  receive(app: AppName, client: GitClient, job: Job): Promise<number> {
    const { locks, pendingRefs } = this.parts;
    return locks.hold(app, job, async (lock) => {
      try {
        return await this.receiveLocked(lock, client, job);
      } finally {
        if (lock.isHeld) await pendingRefs.settle(lock);
      }
    });
  }

  async upload(app: AppName, client: GitClient, job: Job): Promise<number> {
    const repository = this.parts.apps.repository(app);
    if (!repository.exists()) await this.parts.apps.withLock(app, job, () => repository.ensure());
    return converse(repository.uploadPack(), client, job.signal);
  }

  private async receiveLocked(lock: AppLock, client: GitClient, job: Job): Promise<number> {
    const { apps, locks, log, repairs, shutdown } = this.parts;
    const { app } = lock;
    await this.admit(lock, client, job);
    const repository = apps.repository(app);
    const isNew = !repository.exists();
    await repository.ensure();
    const mended = await repairs.mend(lock);
    if (mended) job.out.warn(mended);
    const receive = async (scope: AbortController): Promise<number> => {
      const push: Push = { lock, job: { ...job, signal: scope.signal } };
      const rules = { expectsInput: () => !push.hook, othersWait: () => locks.hasWaiters(app) };
      const exitCode = await this.runReceivePack(push, watchForStall(client, scope, rules));
      if (!push.isStored) await repository.flush();
      return exitCode;
    };
    const exitCode = await repository
      .whileReceiving(() => scoped([job.signal], receive))
      .finally(() => (isNew && lock.isHeld && !apps.exists(app) ? repository.destroy() : undefined));
    repository.tidy(shutdown).catch((error) => log.debug({ app }, messageOf(error)));
    return exitCode;
  }

  /** Rejects only with what is a bug in Berth. */
  private async answer(push: Push, hook: HookCall, isOnTerminal: boolean): Promise<void> {
    const { lock, job } = push;
    const ticker = isOnTerminal ? withTicker(hook.write) : undefined;
    let out = new Output(ticker?.write ?? hook.write, job.out.program);
    if (hook.hasOptions) out.warn('Berth has no push options, so -o is ignored.');
    try {
      const received = { lock, updates: hook.updates(), quarantine: hook.quarantine };
      // Only the client pushes such a ref, so hints take its form.
      const tried = received.updates.find(({ ref }) => ref.startsWith(TRIES));
      if (tried) out = new Output(out.write, clientProgram(tried.ref.split('+')[1]));
      await scoped([job.signal, hook.signal], ({ signal }) =>
        this.parts.deploys.deploy(received, { ...job, out, signal }),
      );
    } catch (error) {
      if (error instanceof BerthError) out.error(error.aboutApp(lock.app));
      ticker?.stop();
      hook.refuse(EXIT.failure);
      if (!(error instanceof BerthError)) throw error;
      return this.parts.log.info({ app: lock.app, by: job.by.name }, 'push refused');
    }
    ticker?.stop();
    await hook.accept((write) => {
      const later = isOnTerminal ? withTicker(write) : undefined;
      return this.finish(push, new Output(later?.write ?? write, out.program)).finally(() => later?.stop());
    });
  }

  /** The refs have moved, so the locks can go. What the deploy has left for then, such as a promotion, runs now. */
  private async finish(push: Push, out: Output): Promise<void> {
    const { lock, job } = push;
    await this.parts.apps.repository(lock.app).flush();
    push.isStored = true;
    if (lock.isHeld) await this.parts.pendingRefs.settle(lock);
    await lock.endHold({ ...job, out });
  }

  /** The hook creates the app, so a dry run leaves none. A name that cannot be had is refused before the upload. */
  private async admit(lock: AppLock, client: GitClient, job: Job): Promise<void> {
    const { app } = lock;
    const { store, apps, disk } = this.parts;
    if (!apps.exists(app)) {
      const mayCreate = job.by.may('control', SERVER);
      if (!mayCreate || store.settings.computed(undefined, APPS.disableAutocreation))
        throw noSuchApp(app, mayCreate);
      apps.requireFree(app);
      this.refuseFormerName(app);
    }
    await disk.requireRoom(lock, job).catch(async (error) => {
      await declineEarly(client);
      throw error;
    });
  }

  /** A teammate's or CI's old remote would otherwise make a second app, and look like a deploy. */
  private refuseFormerName(app: AppName): void {
    const [except] = this.parts.store.settings.holders(APPS.formerName, app);
    if (!except) return;
    throw new BerthError(`${app} has been renamed to ${except}.`, {
      advice: `Put ${except} in your remote's URL with "git remote set-url". For a new app called ${app}, first run`,
      command: `apps:create ${app}`,
    });
  }

  private async runReceivePack(push: Push, client: GitClient): Promise<number> {
    const { signal } = push.job;
    const kill = new AbortController();
    const isOnTerminal = watchForTerminal(client.stdin);
    const service = this.parts.apps.repository(push.lock.app).receivePack((hook) => {
      if (kill.signal.aborted) return hook.refuse(EXIT.cancelled);
      push.hook = this.answer(push, hook, isOnTerminal());
      // It is awaited only once git has ended.
      push.hook.catch(() => {});
    });
    let hasSpoken = false;
    client.stdin.once('data', () => {
      hasSpoken = true;
    });
    // Once the hook has called, git ends by itself. Killed then, it could miss moving the ref of a live deploy.
    const stopListening = onAbort(signal, () => push.hook || kill.abort(signal.reason));
    try {
      const exitCode = await converse(service, client, kill.signal);
      kill.signal.throwIfAborted();
      if (exitCode !== 0 && !hasSpoken) push.job.out.warn(SILENT_CLIENT);
      return exitCode;
    } finally {
      stopListening();
      await push.hook;
    }
  }
}
