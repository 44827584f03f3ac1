import { join } from 'node:path';
import type { Readable } from 'node:stream';
import type { Uses } from '../../commands/command.ts';
import type { Code } from '../../deploy/code.ts';
import { archiveFiles } from '../../fetch/archive.ts';
import { download, save } from '../../fetch/download.ts';
import type { Remote } from '../../fetch/http.ts';
import { importCommit } from '../../git/import.ts';
import { withStaging } from '../../git/staging.ts';
import { withScratch } from '../../host/scratch.ts';
import { unlessAborted } from '../../lib/cancellation.ts';
import { publicUrl } from '../../model/followed.ts';
import type { AppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import { SERVER } from '../../model/principal.ts';
import type { Release } from '../../model/release.ts';
import { ARCHIVE } from './settings.ts';

type Needs = Uses<'commits' | 'deployer' | 'dir' | 'pendingRefs'>;

/** An archive's files become a commit on the deploy branch, so they can be rebuilt and cloned. */
export class ArchiveDeploys {
  constructor(private readonly parts: Needs) {}

  run(
    app: AppName,
    from: Remote | Readable,
    by: { name: string; email: string },
    outer: Job,
  ): Promise<Release> {
    const { dir, store, apps, commits, deployer } = this.parts;
    const origin = 'url' in from ? publicUrl(from.url) : 'standard input';
    const repository = apps.repository(app);
    const limits = {
      files: store.settings.computed(app, ARCHIVE.maxFiles),
      unpackedBytes: store.settings.computed(app, ARCHIVE.maxSize),
    };
    const receive = async (path: string, { out, signal }: Job): Promise<void> => {
      out.step(`Reading the archive from ${origin}`);
      if ('url' in from)
        await download({ ...from, publicOnly: !outer.by.may('use', SERVER) }, path, undefined, signal);
      else
        await unlessAborted(
          save(from.iterator({ destroyOnReturn: false }), path, 'The archive', signal),
          signal,
        );
    };
    return apps.withLock(app, outer, (lock) =>
      withStaging(repository, async ({ env, quarantine }) => {
        const branch = (await apps.deployBranchOf(app)) ?? 'master';
        const parent = (await repository.refs()).get(`refs/heads/${branch}`);
        const details = { ...by, parent, message: `Deploy the archive from ${origin}` };
        const fetch = async (job: Job): Promise<Code> => {
          const commit = await withScratch(dir, async (scratch) => {
            await receive(join(scratch, 'archive'), job);
            return importCommit(archiveFiles(join(scratch, 'archive'), limits), details, env, job.signal);
          });
          return commits.codeOf(
            lock,
            { source: { kind: 'archive', commit, branch, origin }, quarantine },
            job,
          );
        };
        const release = await deployer.deploy(lock, { label: `archive ${origin}`, fetch }, outer);
        await this.parts.pendingRefs.settle(lock);
        return release;
      }),
    );
  }
}
