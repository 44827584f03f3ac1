import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { appendFile, cp, mkdir, readdir, rename, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { DataDir } from '../host/data-dir.ts';
import { flush, flushChanges, flushFileSystem } from '../host/durable.ts';
import { type ExtraPipes, runProgram } from '../host/programs.ts';
import { removeTree } from '../host/scratch.ts';
import { BerthError } from '../lib/errors.ts';
import { LIMITS } from '../model/limits.ts';
import type { AppName } from '../model/names.ts';
import { GIT_ENV, git } from './git.ts';
import { type HookCall, hookCallOn } from './hook.ts';
import type { GitService } from './transport.ts';

// Overrides every .gitattributes, so a checkout holds the bytes that were pushed.
export const NO_CONVERSION = '* -text -eol -ident -filter !working-tree-encoding\n';

// By path. A push to a preview gives up the app's lock while git still holds its objects.
const receiving = new Map<string, number>();

/**
 * An app's bare repository, and beside it the checkout that builds read. A preview has only the checkout to itself.
 * Change either only under the app's lock.
 */
export class Repository {
  readonly path: string;
  readonly checkoutDir: string;
  /** A bare repository of the submodules' commits. */
  readonly modulesDir: string;
  /** Holds the jar that was last downloaded for the app. */
  readonly artifactDir: string;

  constructor(
    private readonly dir: DataDir,
    app: AppName,
    private readonly parent?: AppName,
  ) {
    this.path = join(dir.repositories, `${parent ?? app}.git`);
    this.checkoutDir = join(dir.checkouts, app);
    this.modulesDir = parent ? join(dir.checkouts, `${app}~submodules`) : join(this.path, 'submodules');
    this.artifactDir = join(dir.checkouts, `${app}~artifact`);
  }

  exists(): boolean {
    return existsSync(this.path);
  }

  async ensure(): Promise<void> {
    if (!this.exists()) await initBare(this.path);
  }

  /** In place of whatever is there. */
  async copyTo(other: Repository): Promise<void> {
    await other.destroy();
    if (!this.exists()) return;
    const draft = `${other.path}~new`;
    await removeTree(draft);
    await cp(this.path, draft, { recursive: true });
    await flushFileSystem(draft);
    await rename(draft, other.path);
    await flush(dirname(other.path));
  }

  /** A copy that takes no space, as git only ever replaces its files. */
  async linkTo(other: Repository): Promise<void> {
    // A merge of packs may be ending, and remove one that was just listed.
    for (let tries = 3; this.exists(); tries--) {
      await removeTree(other.path);
      const { exitCode, stderr } = await runProgram('cp', ['-al', this.path, other.path]);
      if (exitCode === 0) return;
      if (tries === 1)
        throw new BerthError(`${this.path} could not be copied: ${stderr.trim()}`, { advice: 'Try again.' });
    }
  }

  /** Takes the branches and tags of a scratch copy of someone else's bare repository, and none of its settings or hooks. */
  async adopt(source: string, signal: AbortSignal): Promise<void> {
    await Promise.all(
      ['config', 'hooks', 'objects/info/alternates'].map((name) => removeTree(join(source, name))),
    );
    await mkdir(join(source, 'refs'), { recursive: true });
    await this.ensure();
    await this.git(
      [
        'fetch',
        '--quiet',
        '--update-shallow',
        source,
        'refs/heads/*:refs/heads/*',
        'refs/tags/*:refs/tags/*',
      ],
      signal,
    ).catch(async (error) => {
      await this.destroy();
      throw error;
    });
    await flushFileSystem(this.path);
  }

  /** Puts an empty one in its place, and resolves to where it went. */
  async moveAside(): Promise<string> {
    const kept = `${this.path}~damaged-${new Date().toISOString().replace(/\D/g, '').slice(0, 14)}`;
    await rename(this.path, kept);
    await this.ensure();
    return kept;
  }

  /** git syncs no directory, so a ref that it has moved could move back in a power cut. */
  async flush(): Promise<void> {
    await flush(
      ...['objects/pack', 'shallow', 'packed-refs', 'HEAD', '.'].map((name) => join(this.path, name)),
    );
    await flushChanges(join(this.path, 'refs'));
  }

  async destroy(): Promise<void> {
    await this.removeCheckout();
    if (this.parent) return;
    const doomed = `${this.path}~old`;
    await removeTree(doomed);
    if (this.exists()) await rename(this.path, doomed).then(() => flush(dirname(doomed)));
    const drafts = [`${this.path}~incoming`, `${this.path}~new`];
    await Promise.all([doomed, ...drafts].map(removeTree));
  }

  /** Removes what the next build makes again. */
  async removeCheckout(): Promise<void> {
    await Promise.all([this.checkoutDir, this.parent ? this.modulesDir : this.artifactDir].map(removeTree));
  }

  /** Keeps `clearLeftovers` away from the files of a push, which may outlast the app's lock. */
  async whileReceiving<T>(work: () => Promise<T>): Promise<T> {
    const count = (change: number): void => {
      const now = (receiving.get(this.path) ?? 0) + change;
      if (now > 0) receiving.set(this.path, now);
      else receiving.delete(this.path);
    };
    await this.clearLeftovers();
    count(1);
    return work().finally(() => count(-1));
  }

  /** Removes what a killed git leaves behind. */
  async clearLeftovers(path = this.path): Promise<void> {
    if (receiving.has(path)) return;
    const within = async (folder: string, recursive: boolean, pattern: RegExp): Promise<string[]> => {
      const names = await readdir(join(path, folder), { recursive });
      return names.filter((name) => pattern.test(name)).map((name) => join(path, folder, name));
    };
    const leftovers = await Promise.all([
      within('.', false, /\.lock$|^shallow_/),
      within('refs', true, /\.lock$/),
      within('objects', false, /^(?:tmp_objdir-)?incoming-/),
    ]);
    await Promise.all(leftovers.flat().map(removeTree));
  }

  /** Full ref name to object id. */
  async refs(): Promise<Map<string, string>> {
    const listing = await this.git(['for-each-ref', '--format=%(refname) %(objectname)']);
    return new Map(
      listing
        .split('\n')
        .filter(Boolean)
        .map((line) => line.split(' ') as [string, string]),
    );
  }

  has(commit: string): Promise<boolean> {
    return this.git(['cat-file', '-e', `${commit}^{commit}`]).then(
      () => true,
      () => false,
    );
  }

  /** The branch that was last deployed or synced, if there is one. */
  async headBranch(): Promise<string | undefined> {
    if (!this.exists()) return undefined;
    const head = await this.git(['symbolic-ref', 'HEAD']);
    return (await this.refs()).has(head) ? head.replace('refs/heads/', '') : undefined;
  }

  /** Makes it the branch that a clone checks out, and puts all refs on the disk. */
  async setHead(branch: string): Promise<void> {
    await this.git(['symbolic-ref', 'HEAD', `refs/heads/${branch}`]);
    await this.flush();
  }

  /** Where the history of a shallow push under way is cut off. git notes that for good only as it moves the refs. */
  pendingCuts(): string[] {
    return this.pendingCutFiles().flatMap((path) => readFileSync(path, 'utf8').split('\n').filter(Boolean));
  }

  pendingCutFiles(): string[] {
    const names = readdirSync(this.path).filter((name) => name.startsWith('shallow_'));
    return names.map((name) => join(this.path, name));
  }

  /** Does what git would have, had it not been stopped after the hook. */
  async finishPush(branch: string, commit: string, cuts: readonly string[]): Promise<void> {
    const ref = `refs/heads/${branch}`;
    if ((await this.refs()).get(ref) !== commit) {
      await this.clearLeftovers();
      if (cuts.length > 0) await appendFile(join(this.path, 'shallow'), `${cuts.join('\n')}\n`);
      await this.git(['update-ref', ref, commit]);
    }
    await this.setHead(branch);
  }

  /** Gives a commit a ref that no push or sync moves, and resolves to it. */
  async keep(commit: string): Promise<string> {
    const ref = `refs/replaced/${commit.slice(0, 12)}`;
    await this.git(['update-ref', ref, commit]);
    return ref;
  }

  /** A ref that stays is only untidy, so this never fails. */
  async deleteRef(ref: string): Promise<void> {
    await this.git(['update-ref', '-d', ref]).catch(() => {});
  }

  /** Merges packs once there are many. It leaves refs alone, so it can run beside a push. */
  async tidy(signal: AbortSignal): Promise<void> {
    await this.git(
      ['-c', 'gc.autoDetach=false', '-c', 'gc.packRefs=false', 'gc', '--auto', '--quiet'],
      signal,
    );
  }

  receivePack(onHook: (call: HookCall) => void): GitService {
    const settings = {
      'core.hooksPath': this.dir.hooks,
      'receive.shallowUpdate': 'true',
      // Berth has no options, but git would give up on a push that has some.
      'receive.advertisePushOptions': 'true',
      'receive.denyDeleteCurrent': 'ignore',
      'receive.maxInputSize': String(LIMITS.push.packBytes),
      // Always keep the pack: it is synced to disk, and large files in it stream.
      'receive.unpackLimit': '1',
      'receive.autogc': 'false',
    };
    // A pipe breaks only when git has gone, and its exit code says so.
    const onPipes = (pipes: ExtraPipes): unknown =>
      hookCallOn(pipes, this.path).then(
        (call) => call && onHook(call),
        () => {},
      );
    return { name: 'receive-pack', path: this.path, settings, env: GIT_ENV, onPipes };
  }

  uploadPack(): GitService {
    return { name: 'upload-pack', path: this.path, settings: {}, env: GIT_ENV };
  }

  private git(args: string[], signal?: AbortSignal): Promise<string> {
    return git(args, { env: { GIT_DIR: this.path }, signal });
  }
}

/** The repository appears whole or not at all. */
export async function initBare(path: string): Promise<void> {
  const draft = `${path}~new`;
  await removeTree(draft);
  await git(['init', '--quiet', '--bare', '--template=', '--initial-branch=master', draft]);
  await mkdir(join(draft, 'info'));
  await writeFile(join(draft, 'info', 'attributes'), NO_CONVERSION);
  await flushChanges(draft);
  await rename(draft, path);
  await flush(dirname(path));
}
