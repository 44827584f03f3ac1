import type { Uses } from '../../commands/command.ts';
import type { AppLock } from '../../deploy/app-locks.ts';
import { damageIn, emptiedFiles, mendEmptied } from '../../git/damage.ts';
import { listed } from '../../lib/text.ts';
import { quoteWord } from '../../lib/words.ts';
import type { AppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import { HEADS } from '../../model/refs.ts';
import { commitOf } from '../../model/release.ts';

type Needs = Uses<'log'>;

/** Mends repositories that a power cut or a failing disk has damaged. */
export class Repairs {
  constructor(private readonly parts: Needs) {}

  /** Does what is quick and loses nothing. Resolves to what it did, if anything. */
  async mend({ app }: AppLock): Promise<string | undefined> {
    const { store, apps, log } = this.parts;
    const repository = apps.repository(app);
    const emptied = await emptiedFiles(repository);
    if (emptied.length === 0) return undefined;
    await mendEmptied(repository, emptied);
    const source = store.releases.current(app)?.source;
    const live = source?.promotedFrom ? undefined : commitOf(source);
    // Its commit may be gone too, and then the branch is as lost as any other.
    if (live && emptied.includes(HEADS + live.branch))
      await repository.finishPush(live.branch, live.commit, []).catch(() => {});
    else if (live && emptied.includes('HEAD')) await repository.setHead(live.branch);
    const refs = await repository.refs();
    const lost = emptied.filter((name) => name.startsWith('refs/') && !refs.has(name));
    const detail = `The repository of ${app} had empty files, as a power cut leaves them, and is mended.${
      lost.length > 0 ? ` Push ${listed(lost.slice(0, 10), 'and')} again.` : ''
    }`;
    log.warn({ app }, detail);
    store.events.add({ author: 'berth', action: 'git:repair', app, detail, exitCode: 0 });
    return detail;
  }

  /** What mending cannot cure is moved aside, so that a push can start afresh. */
  repair(app: AppName, job: Job): Promise<void> {
    const { store, apps } = this.parts;
    const { out, signal } = job;
    return apps.withLock(app, job, async (lock) => {
      const repository = apps.repository(app);
      if (!repository.exists()) return out.step(`${app} has no repository`);
      const mended = await this.mend(lock);
      if (mended) out.step(mended);
      const damage = await damageIn(repository, { readsFiles: true }, signal);
      if (!damage) return out.step(`The repository of ${app} is whole`);
      const kept = await repository.moveAside();
      store.pendingRefs.set(app, undefined);
      out.warn(`The repository of ${app} is damaged: ${damage}`);
      out.step(`It is kept in ${kept}, and ${app} has an empty one. What runs has not changed`);
      // HEAD could be some other branch, which the empty repository would take and deploy.
      const branch = commitOf(store.releases.current(app)?.source)?.branch ?? 'HEAD';
      out.step(`Fill it from your own clone with: git push deploy ${quoteWord(branch)} --tags`);
    });
  }
}
