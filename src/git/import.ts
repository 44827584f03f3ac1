import { pipeline } from 'node:stream/promises';
import { startProgram } from '../host/programs.ts';
import { MIB } from '../lib/amounts.ts';
import { scoped } from '../lib/cancellation.ts';
import { BerthError, shown } from '../lib/errors.ts';
import { readAll } from '../lib/streams.ts';
import { GIT_ENV, git, gitArgs, gitFailure } from './git.ts';

const REF = 'refs/heads/import';
const MODES = { file: '100644', executable: '100755', symlink: '120000' };
// A directory that holds all else is the archive's wrapper, unless it is where a site or a jar belongs.
const NEVER_A_WRAPPER = ['public/', 'target/'];

export type ImportedFile =
  | {
      kind: keyof typeof MODES;
      path: string;
      size: number;
      content: AsyncIterable<Buffer> | Iterable<Buffer>;
    }
  /** A second name for an earlier file. */
  | { kind: 'copy'; path: string; of: string };

export interface CommitDetails {
  name: string;
  email: string;
  message: string;
  parent: string | undefined;
}

/** Makes a commit of exactly these files, and returns its id. */
export function importCommit(
  files: AsyncIterable<ImportedFile>,
  details: CommitDetails,
  env: NodeJS.ProcessEnv,
  parent: AbortSignal,
): Promise<string> {
  return scoped([parent], async (scope) => {
    const args = gitArgs(['fast-import', '--quiet', '--done', '--depth=0'], {
      'fastimport.unpackLimit': '0',
    });
    const importer = startProgram('git', args, { env: { ...GIT_ENV, ...env }, signal: scope.signal });
    importer.stdout.resume();
    const complaint = readAll(importer.stderr, MIB, "git's output").catch(() => '');
    const failure = await pipeline(importStream(files, details), importer.stdin).catch(
      (error: Error) => error,
    );
    const exitCode = await importer.exitCode;
    parent.throwIfAborted();
    if (failure instanceof BerthError) throw failure;
    if (failure || exitCode !== 0) throw gitFailure(String(await complaint));
    return git(['rev-parse', REF], { env });
  });
}

async function* importStream(
  files: AsyncIterable<ImportedFile>,
  details: CommitDetails,
): AsyncGenerator<Buffer | string> {
  const blobs = new Map<string, string>();
  let mark = 0;
  for await (const file of files) {
    if (file.kind === 'copy') {
      blobs.set(file.path, blobs.get(file.of) ?? brokenLink(file.path));
      continue;
    }
    yield `blob\nmark :${++mark}\ndata ${file.size}\n`;
    // git reads what follows as commands, so the size has to be true.
    let left = file.size;
    for await (const chunk of file.content) {
      left -= chunk.length;
      if (left < 0) break;
      yield chunk;
    }
    if (left !== 0)
      throw new BerthError(`${shown(file.path)} is not of the size that the archive says.`, {
        advice: 'Make it again.',
      });
    blobs.set(file.path, `${MODES[file.kind]} :${mark}`);
  }
  if (blobs.size === 0)
    throw new BerthError('The archive holds no files.', { advice: 'Check it, and try again.' });

  const { name, email, message, parent } = details;
  const plain = (text: string): string => text.replace(/[<>\p{Cc}]/gu, '');
  yield `\ncommit ${REF}\ncommitter ${plain(name)} <${plain(email)}> ${Math.floor(Date.now() / 1000)} +0000\n`;
  yield `data ${Buffer.byteLength(message)}\n${message}\n${parent ? `from ${parent}\ndeleteall\n` : ''}`;
  const wrapper = wrapperOf([...blobs.keys()]);
  for (const [path, blob] of blobs) {
    const quoted = path.slice(wrapper.length).replace(/["\\]/g, '\\$&').replaceAll('\n', '\\n');
    yield `M ${blob} "${quoted}"\n`;
  }
  yield 'done\n';
}

function wrapperOf(paths: readonly string[]): string {
  const top = /^[^/]+\//.exec(paths[0] ?? '')?.[0] ?? '';
  return paths.every((path) => path.startsWith(top)) && !NEVER_A_WRAPPER.includes(top) ? top : '';
}

function brokenLink(path: string): never {
  throw new BerthError(`${shown(path)} is a hard link to something that is not in the archive.`, {
    advice: 'Make the archive with "tar --hard-dereference", and try again.',
  });
}
