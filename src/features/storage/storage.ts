import { readdirSync, statSync } from 'node:fs';
import { chmod, chown, mkdir, readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { describePrincipal, whoCanReach } from '../../commands/principals.ts';
import type { DataDir } from '../../host/data-dir.ts';
import { flush } from '../../host/durable.ts';
import { shareWithGroup, storageGroup } from '../../host/shared-directory.ts';
import { BerthError, codeOf } from '../../lib/errors.ts';
import { listed } from '../../lib/text.ts';
import { quoteWord } from '../../lib/words.ts';
import { dynoKey } from '../../model/dynos.ts';
import { LIMITS } from '../../model/limits.ts';
import { DOKKU_STORAGE, isVolumeName, isWithin, type Mount, RESTORING } from '../../model/mounts.ts';
import type { AppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import type { Principal } from '../../model/principal.ts';
import { SERVER } from '../../model/principal.ts';
import { mainImageOf } from '../../model/services.ts';
import { TRASHED } from '../../model/trash.ts';
import type { Container, Image, Runtime, ToolSpec } from '../../runtime/runtime.ts';
import { isThere } from '../../store/moves.ts';
import type { Store } from '../../store/store.ts';
import type { StoredMount } from './mount-table.ts';
import { MountTable } from './mount-table.ts';
import { ensureOnServer, existsOnServer, shareIfEmpty } from './server-paths.ts';

// The directory above it is Berth's alone, so on the server this lets nobody in.
const OPEN_TO_ANY_USER = 0o2777;

/** Directories that outlive containers, deploys and apps. */
export class Storage {
  constructor(
    private readonly dir: DataDir,
    private readonly store: Store,
    private readonly runtime: Pick<Runtime, 'images' | 'list' | 'mountedDirectories' | 'tools'>,
  ) {}

  pathOf(source: string): string {
    return source.startsWith('/') ? source : join(this.dir.storage, source);
  }

  volumes(): { name: string; path: string; apps: AppName[] }[] {
    const names = readdirSync(this.dir.storage)
      .filter((name) => !name.startsWith(RESTORING) && !name.startsWith(TRASHED))
      .sort();
    return names.map((name) => ({
      name,
      path: this.pathOf(name),
      apps: this.store.table(MountTable).usersOf(name),
    }));
  }

  /** Whether it was new. */
  async ensure(name: string, owner?: number): Promise<boolean> {
    const path = this.pathOf(name);
    const isNew = (await mkdir(path, { recursive: true })) !== undefined;
    if (isNew) await chown(path, -1, storageGroup()).then(() => chmod(path, OPEN_TO_ANY_USER));
    // Only root may give it away, and the group makes up for that.
    if (owner !== undefined) await chown(path, owner, -1).catch(() => {});
    await flush(path, this.dir.storage).catch(() => {});
    return isNew;
  }

  async requireUnused(name: string): Promise<void> {
    if (!isThere(this.pathOf(name)))
      throw new BerthError(`There is no storage named ${name}.`, {
        advice: 'See what there is with',
        command: 'storage:list-entries',
      });
    const [user] = this.store.table(MountTable).usersOf(name);
    if (user)
      throw new BerthError(`${user} has ${name} mounted.`, {
        advice: 'First run',
        command: `storage:unmount ${user} ${name}`,
      });
    const running = (await this.runtime.mountedDirectories()).find(({ path }) =>
      isWithin(path, this.pathOf(name)),
    );
    if (running)
      throw new BerthError(`${running.app} has been running with ${name} since before it was unmounted.`, {
        advice: 'First run',
        command: `ps:restart ${running.app}`,
      });
  }

  async mount(app: AppName, wanted: Mount, { force }: { force: boolean }, job: Job): Promise<Mount> {
    const mounts = this.store.table(MountTable);
    const mount = { ...wanted, source: this.canonical(wanted.source) };
    const { source, target } = mount;
    const taken = mounts.of(app).find((other) => other.target === target && other.source !== source);
    if (taken && !taken.isForVolume) {
      throw new BerthError(`${app} already has ${taken.source} at ${target}.`, {
        advice: 'First run',
        command: `storage:unmount ${app} ${target}`,
      });
    }
    const before = mounts.of(app).find((other) => other.target === target && other.source === source);
    const isAdministrator = job.by.may('control', SERVER);
    if (!isAdministrator) this.requireOwn(app, source, job.by);
    else if (!force) this.requireUnexposed(app, mount);
    if (taken)
      job.out.warn(
        `It takes the place of ${taken.source}, whose files stay in ${this.pathOf(taken.source)}.`,
      );
    if (!before) await this.warnIfShared(app, source, job);
    if (isVolumeName(source)) {
      await this.ensure(source);
      // Its owner's limited keys may mount it again, writable.
      if (!isAdministrator || !mount.readOnly) mounts.claim(source, app);
    } else await this.ensureOutside(mount, job);
    mounts.set(app, { ...mount, ...(before?.sharedFor !== undefined && { sharedFor: before.sharedFor }) });
    return mount;
  }

  /** `which` is a source, a target, or both with a colon between. Returns what was removed. */
  unmount(app: AppName, which: string): Mount[] {
    const [first = '', second] = which.split(':').map((part) => part.replace(/(?<=.)\/$/, ''));
    const mountTable = this.store.table(MountTable);
    const found = mountTable.of(app).filter(({ source, target }) => {
      const isSource = source === this.canonical(first) || source === first;
      return second === undefined ? isSource || target === first : isSource && target === second;
    });
    for (const { target } of found) this.store.table(MountTable).remove(app, target);
    return found;
  }

  /** A container's mounts, with paths as their sources, and writable by the image's user. */
  async prepare(
    app: AppName,
    type: string,
    phases: readonly Mount['phase'][],
    { user }: Image,
  ): Promise<Mount[]> {
    const applies = (mount: Mount): boolean =>
      (!mount.phase || phases.includes(mount.phase)) && (mount.processType ?? type) === type;
    const mounts = this.store.table(MountTable).of(app).filter(applies);
    for (const mount of mounts) {
      const path = this.pathOf(mount.source);
      if (!(await existsOnServer(this.runtime.tools, path))) {
        // An empty one in its place would pass for lost data.
        throw new BerthError(`${path}, which ${app} mounts, is no longer on the server.`, {
          advice: 'Restore it. To start with an empty one, run',
          command: `storage:mount ${app} ${mount.source}:${mount.target}`,
        });
      }
      // An earlier release may go on writing as its own user, and afterRetirement then has to share again.
      await this.share(app, mount, user, {
        isLast: mount.sharedFor === undefined || !this.store.releases.current(app),
      });
    }
    return mounts.map((mount) => ({ ...mount, source: this.pathOf(mount.source) }));
  }

  /** Once the app's last old container has gone, opens to the new release's user the files that it wrote until then. */
  async afterRetirement(app: AppName): Promise<void> {
    const { store, runtime } = this;
    const release = store.table(MountTable).of(app).length > 0 ? store.releases.current(app) : undefined;
    const image = release && (await runtime.images.find(mainImageOf(release)));
    if (!image) return;
    const wanted = store.apps.find(app)?.dynos.map(dynoKey) ?? [];
    const isOld = (each: Container): boolean =>
      each.running && !wanted.includes(dynoKey(each)) && !['run', 'cron'].includes(each.type);
    if ((await runtime.list(app)).some(isOld)) return;
    for (const mount of this.store.table(MountTable).of(app))
      await this.share(app, mount, image.user, { isLast: true });
  }

  private async share(
    app: AppName,
    mount: StoredMount,
    user: string,
    { isLast }: { isLast: boolean },
  ): Promise<void> {
    if (mount.sharedFor === user || mount.readOnly || !isVolumeName(mount.source)) return;
    if (process.getuid?.() === 0) await shareWithGroup(this.pathOf(mount.source));
    else if (await mayHaveFiles(this.pathOf(mount.source))) {
      // Only that directory is mounted, so a link that an app swaps in meanwhile leads to no other's files.
      const sharing = { directory: this.pathOf(mount.source), alsoFine: 1 };
      await this.asRoot({ ...sharing, argv: ['chgrp', '-R', '-h', String(storageGroup()), '.'] });
      await this.asRoot({ ...sharing, argv: ['chmod', '-R', 'g+rwX', '.'] });
      await this.asRoot({
        ...sharing,
        argv: ['find', '.', '-type', 'd', '-exec', 'chmod', 'g+s', '{}', '+'],
      });
    }
    if (isLast) this.store.table(MountTable).noteShared(app, mount, user);
  }

  private asRoot(spec: ToolSpec): Promise<void> {
    return this.runtime.tools.run(
      { ...spec, isWritable: true },
      AbortSignal.timeout(LIMITS.deploy.releaseCommandMs),
    );
  }

  /** Names belong to the whole server, so two apps may choose `uploads` without meaning to share it. */
  private async warnIfShared(app: AppName, source: string, { out }: Job): Promise<void> {
    const mountTable = this.store.table(MountTable);
    const others = mountTable.usersOf(source).filter((other) => other !== app);
    const intruder = whoCanReach(app, this.store).find((each) => !each.may('control', others));
    const isLeftOver =
      isVolumeName(source) &&
      this.store.table(MountTable).ownerOf(source) !== app &&
      (await mayHaveFiles(this.pathOf(source)));
    if (others.length > 0)
      out.warn(
        `${source} is also mounted by ${listed(others, 'and')}, so ${app} shares those files. For files of its own, unmount it and choose another name.`,
      );
    else if (isLeftOver) out.warn(`${source} already has files, which ${app} now gets.`);
    if (others.length > 0 && intruder)
      out.warn(`The ${describePrincipal(intruder)} has ${app}, and so gets those files too.`);
  }

  private requireUnexposed(app: AppName, { source, target, readOnly }: Mount): void {
    const mounts = this.store.table(MountTable);
    const owner = mounts.ownerOf(source);
    // What the app has already was shared with it on purpose.
    const hasAsMuch = mounts.of(app).some((each) => each.source === source && (readOnly || !each.readOnly));
    const exposure = owner === app || hasAsMuch ? undefined : exposureOf(source, app, this.store);
    if (!exposure) return;
    throw new BerthError(
      `${source} ${exposure.app === owner ? 'belongs to' : 'is mounted by'} ${exposure.app}, whose ${describePrincipal(exposure.principal)} could read and change what ${app} keeps there.`,
      {
        advice: 'Choose another name, or if they are meant to share it, run',
        command: `storage:mount --force ${app} ${source}:${target}`,
      },
    );
  }

  /** A path that stands for one of Berth's own directories becomes its name. Data that Dokku left stays where it is. */
  private canonical(source: string): string {
    for (const parent of [this.dir.storage, DOKKU_STORAGE]) {
      const name = source.startsWith(`${parent}/`) ? source.slice(parent.length + 1) : '';
      if (isVolumeName(name) && (parent !== DOKKU_STORAGE || isSurelyMissing(source))) return name;
    }
    return source;
  }

  private requireOwn(app: AppName, source: string, by: Principal): void {
    const mounts = this.store.table(MountTable);
    const users = mounts.usersOf(source);
    const isOwn = mounts.ownerOf(source) === app || !isThere(this.pathOf(source));
    // Once it is another app's too, only a mount that an administrator has left in place may be changed.
    const isUnshared = users.includes(app) || by.may('control', [app, ...users]);
    if (isVolumeName(source) && isOwn && isUnshared) return;
    throw new BerthError(
      "A limited key mounts only its app's own storage, by a name that is new or already the app's.",
      {
        advice: 'For example',
        command: `storage:mount ${app} ${app}-data:/app/data`,
      },
    );
  }

  /** Someone's own files keep their permissions. */
  private async ensureOutside({ source, readOnly }: Mount, { out }: Job): Promise<void> {
    const { tools } = this.runtime;
    await ensureOnServer(tools, source);
    if (readOnly || (await shareIfEmpty(tools, source))) return;
    out.warn(
      `Berth leaves the permissions of ${source} and its files alone. If the app cannot write there, run on the server:`,
    );
    const path = quoteWord(source);
    out.warn(`chgrp -R ${storageGroup()} ${path} && chmod -R g+rwX ${path}`);
  }
}

/** A limited key or a token that would get at what `app` keeps in that storage, with the other app that leads it there. */
export function exposureOf(
  source: string,
  app: AppName | undefined,
  store: Store,
): { app: AppName; principal: Principal } | undefined {
  // A path on the server is shared on purpose, and a name may be by accident.
  const sharers = isVolumeName(source) ? store.table(MountTable).sharersOf(source) : [];
  for (const other of sharers.filter((each) => each !== app)) {
    const [principal] = whoCanReach(other, store);
    if (principal) return { app: other, principal };
  }
  return undefined;
}

/** Also true of a directory that a container has closed to Berth's user. */
function mayHaveFiles(path: string): Promise<boolean> {
  return readdir(path).then(
    (names) => names.length > 0,
    (error) => codeOf(error) !== 'ENOENT',
  );
}

/** False for a path behind a directory that is closed to Berth's user. */
function isSurelyMissing(path: string): boolean {
  try {
    return !statSync(path, { throwIfNoEntry: false });
  } catch {
    return false;
  }
}
