import { readFile } from 'node:fs/promises';
import { posix } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { pack } from 'tar-stream';
import { TABLE_FILE } from '../../commands/described-table.ts';
import { COMMIT_FILE } from '../../host/version.ts';

const ROOT = new URL('../../../', import.meta.url);
const EXECUTABLE = 'dist/client/main.js';
// As tsc writes them.
const OWN_IMPORT = /^import .*["'](\.[^"']+)["'];$/gm;

/** An npm package of the client's executable and all that it imports. It has no dependencies and no install script. */
export async function packClient(table: string): Promise<Buffer> {
  const read = (path: string): Promise<string> => readFile(new URL(path, ROOT), 'utf8');
  const { version, license, type, engines } = JSON.parse(await read('package.json'));
  const manifest = { name: 'berth-client', version, license, type, engines, bin: { berth: EXECUTABLE } };
  const archive = pack();
  const add = (path: string, text: string): void =>
    void archive.entry({ name: `package/${path}`, mode: path === EXECUTABLE ? 0o755 : 0o644 }, text);
  add('package.json', JSON.stringify(manifest, null, 2));
  add(TABLE_FILE, table);
  add(COMMIT_FILE, await read(COMMIT_FILE));
  const modules = new Set([EXECUTABLE]);
  for (const path of modules) {
    const text = await read(path);
    add(path, text);
    for (const [, name = ''] of text.matchAll(OWN_IMPORT)) modules.add(posix.join(path, '..', name));
  }
  archive.finalize();
  return gzipSync(await buffer(archive));
}
