import { existsSync } from 'node:fs';
import { appendFile, readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { BerthError, shown } from '../lib/errors.ts';
import type { GitRemote } from '../model/followed.ts';
import { LIMITS } from '../model/limits.ts';
import type { Job } from '../model/output.ts';
import { SERVER } from '../model/principal.ts';
import { git } from './git.ts';
import { objectsEnv } from './quarantine.ts';
import { describeRemote, parseGitRemote, resolveRelative } from './remote-url.ts';
import type { GitRemotes } from './remotes.ts';
import { initBare, type Repository } from './repository.ts';
import { requireWithinLimits, type Survey, survey } from './survey.ts';

export interface SubmoduleSource {
  remotes: GitRemotes;
  /** Where the commit came from, which a relative URL starts at. */
  origin: GitRemote | undefined;
}

interface Context extends SubmoduleSource {
  repository: Repository;
  quarantine: string | undefined;
}

type Tree = Survey & { treeId: string };

/** The tree with each submodule's files in its place. Only objects are fetched, so nothing of theirs is run. */
export async function withSubmodules(top: Tree, context: Context, job: Job): Promise<Tree> {
  const { repository } = context;
  const { signal } = job;
  if (!existsSync(repository.modulesDir)) await initBare(repository.modulesDir);
  await repository.clearLeftovers(repository.modulesDir);
  const index = join(repository.modulesDir, 'index');
  await rm(index, { force: true });
  const env = {
    ...objectsEnv(repository, context.quarantine),
    GIT_INDEX_FILE: index,
    GIT_WORK_TREE: repository.modulesDir,
  };
  await git(['read-tree', top.treeId], { env, signal });

  const total = { ...top, pointerSized: [...top.pointerSized] };
  const trees = [{ tree: top, prefix: '', origin: context.origin, depth: 0 }];
  for (const { tree, prefix, origin, depth } of trees) {
    const urls = await declaredUrls(tree.treeId, env);
    for (const { path, commit } of tree.submodules) {
      const url = urls.get(path);
      const at = prefix + path;
      if (url === undefined) {
        job.out.warn(
          `${shown(at)} is a repository that .gitmodules does not say to fetch, so the build finds it empty.`,
        );
        continue;
      }
      if (trees.length > LIMITS.submodules.count || depth >= LIMITS.submodules.depth) throw tooMany();
      const remote = remoteOf(url, origin, at);
      await fetchCommit(remote, commit, at, context, job);
      const treeId = await git(['rev-parse', `${commit}^{tree}`], { env, signal });
      const inner = { treeId, ...(await survey(treeId, env, signal)) };
      total.files += inner.files;
      total.bytes += inner.bytes;
      requireWithinLimits(total);
      total.pointerSized = total.pointerSized.concat(inner.pointerSized.map((file) => `${at}/${file}`));
      await git(['update-index', '--force-remove', '--', at], { env, cwd: repository.modulesDir, signal });
      await git(['read-tree', `--prefix=${at}/`, treeId], { env, signal });
      trees.push({ tree: inner, prefix: `${at}/`, origin: remote, depth: depth + 1 });
    }
  }
  // The joined tree is written beside the submodules, where no clone will meet it.
  const objects = [context.quarantine, join(repository.path, 'objects')].filter(Boolean);
  const treeId = await git(['write-tree'], {
    env: {
      GIT_DIR: repository.modulesDir,
      GIT_INDEX_FILE: index,
      GIT_ALTERNATE_OBJECT_DIRECTORIES: objects.map((path) => JSON.stringify(path)).join(':'),
    },
    signal,
  });
  return { ...total, treeId };
}

/** Path to URL. */
async function declaredUrls(treeId: string, env: NodeJS.ProcessEnv): Promise<Map<string, string>> {
  const blob = `${treeId}:.gitmodules`;
  const size = await git(['cat-file', '-s', blob], { env }).catch(() => undefined);
  if (size === undefined) return new Map();
  const listing = await (Number(size) > LIMITS.push.readFileBytes
    ? Promise.reject()
    : git(['config', '--no-includes', '--null', '--list', '--blob', blob], { env })
  ).catch(() => {
    throw new BerthError('git cannot read .gitmodules.', {
      advice: 'Check it with "git config --list --file .gitmodules", commit, and push again.',
    });
  });
  const settings = new Map(listing.split('\0').map((pair) => pair.split(/\n(.*)/s, 2) as [string, string]));
  return new Map(
    [...settings].flatMap(([key, path]) => {
      const section = /^(submodule\..+)\.path$/s.exec(key)?.[1];
      const url = section && settings.get(`${section}.update`) !== 'none' && settings.get(`${section}.url`);
      return url && path ? [[path.replace(/\/$/, ''), url]] : [];
    }),
  );
}

function remoteOf(url: string, origin: GitRemote | undefined, path: string): GitRemote {
  const advice = `Run: git submodule set-url ${shown(path)} <its https:// or ssh URL>. Commit, and push again.`;
  if (/^\.\.?\//.test(url)) {
    if (origin) return resolveRelative(origin, url);
    throw new BerthError(
      `The submodule ${shown(path)} has a relative URL, and a push does not say what from.`,
      { advice },
    );
  }
  try {
    return parseGitRemote(url);
  } catch {
    throw new BerthError(`The submodule ${shown(path)} has a URL that Berth does not fetch.`, { advice });
  }
}

/** A commit that has a ref here is whole, and is not asked for again. */
async function fetchCommit(
  remote: GitRemote,
  commit: string,
  path: string,
  context: Context,
  job: Job,
): Promise<void> {
  const env = { GIT_DIR: context.repository.modulesDir };
  const ref = `refs/commits/${commit}`;
  const succeeds = (work: Promise<unknown>): Promise<boolean> => work.then(Boolean, () => false);
  if (await succeeds(git(['rev-parse', '--verify', '--quiet', ref], { env }))) return;
  job.out.step(`Fetching the submodule ${shown(path)} from ${describeRemote(remote)}`);
  // Once an administrator's deploy has fetched it for this app or its parent, a limited key's may too.
  const list = join(env.GIT_DIR, 'trusted-urls');
  const parents = join(context.repository.path, 'submodules', 'trusted-urls');
  const texts = await Promise.all([list, parents].map((file) => readFile(file, 'utf8').catch(() => '')));
  const isTrusted = texts.some((text) => text.split('\n').includes(remote.url));
  const confined = { ...remote, publicOnly: !job.by.may('use', SERVER) && !isTrusted };
  const fetch = async (...args: string[]): Promise<void> => {
    await context.remotes.fetch(confined, args, env, job.signal);
    if (job.by.may('use', SERVER) && !isTrusted) await appendFile(list, `${remote.url}\n`);
  };
  await fetch('--depth=1', `${commit}:${ref}`).catch(async (error) => {
    if (!(error instanceof BerthError) || !/not our ref|unadvertised|not allow|dumb http/.test(error.message))
      throw error;
    // Some servers give out only what a branch or tag points at.
    const whole = existsSync(join(env.GIT_DIR, 'shallow')) ? ['--depth=2147483647'] : [];
    await fetch(...whole, '+refs/heads/*:refs/fetched/heads/*', '+refs/tags/*:refs/fetched/tags/*');
    await git(['update-ref', ref, `${commit}^{commit}`], { env }).catch(() => {
      throw new BerthError(
        `${describeRemote(remote)} has no commit ${commit}, which ${shown(path)} is set to.`,
        {
          advice: `Push the submodule first, with: git -C ${shown(path)} push`,
        },
      );
    });
  });
}

function tooMany(): BerthError {
  const { count, depth } = LIMITS.submodules;
  return new BerthError(`There are more than ${count} submodules, or they are more than ${depth} deep.`, {
    advice: 'Set "update = none" in .gitmodules for those that the build does not need, and push again.',
  });
}
