// One server with an awkward database and storage, whose app writes numbered rows and files all the time. Operations
// on it are interrupted, and judged only by the database's own tools, coreutils and the app's list of what was confirmed.
import { existsSync, readdirSync, readFileSync, rmSync, statfsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { ask, canWriteWith, change, recordOf, writerApp } from './awkward/index.ts';
import { fillStorage, recordOfStorage } from './awkward/storage.ts';
import { Berth, scratchDir } from './berth.ts';
import { bytesOf } from './databases.ts';
import { buildImage, importStandIn, lines } from './engine.ts';
import { eventually, run, succeed } from './processes.ts';

export const FAULTS = ['kill -9', 'dropped client', 'full disk'];

const DISK = '3g';
const FULL_FOR_MS = 3000;
// Lines that come closer together than this belong to one step.
const SAME_STEP_MS = 60;

/** A daemon whose data directory is a small disk of its own. */
async function startOnOwnDisk() {
  const disk = scratchDir();
  await succeed(run('mount', ['-t', 'tmpfs', '-o', `size=${DISK},mode=777`, 'tmpfs', disk]));
  const berth = await Berth.start([], { dataDir: join(disk, 'data') });
  const resize = (size) => run('mount', ['-o', `remount,size=${size}`, disk]);
  async function fill() {
    for (;;) {
      const { blocks, bfree, bsize } = statfsSync(disk);
      // This fails if more has been written since.
      if ((await resize((blocks - bfree) * bsize)).code === 0) return;
    }
  }
  const close = () => berth.dispose().finally(() => run('umount', ['--lazy', disk]));
  return { berth, fill, free: () => succeed(resize(DISK)), close };
}

/**
 * Runs a command, and lets the fault happen `delayMs` after it has printed its `step`th step. Resolves once `status`
 * names no problem but the crash itself. `wasReached` is false if the command had ended by then, and `stepsMs` has the length of each step.
 */
async function interrupt({ berth, fill, free }, command, input, { fault, step, delayMs }) {
  const client = berth.startSsh(command, { input });
  const startedAt = [Date.now()];
  const reached = new Promise((resolve) => {
    if (step === 0) resolve(true);
    client.child.stdout.on('data', () => {
      if (Date.now() - startedAt.at(-1) > SAME_STEP_MS && startedAt.push(Date.now()) > step) resolve(true);
    });
  });
  await Promise.race([reached.then(() => sleep(delayMs)), client.done]);
  const wasReached = client.code === undefined;
  if (wasReached && fault === 'kill -9') {
    await berth.stop('SIGKILL');
    await berth.start();
  } else if (wasReached && fault === 'dropped client') client.child.kill('SIGKILL');
  else if (wasReached) {
    await fill();
    await Promise.race([client.done, sleep(FULL_FOR_MS)]);
    await free();
  }
  const result = await client.done;
  const ends = [...startedAt.slice(1), Date.now()];
  const stepsMs = startedAt.map((at, index) => ends[index] - at).filter((ms) => ms > SAME_STEP_MS);
  // A restore of the whole server changes the host key.
  await eventually(async () => {
    rmSync(join(berth.home, 'known_hosts'), { force: true });
    const { problems, unchecked } = JSON.parse((await berth.ssh('status --format json')).stdout);
    expect([...problems.filter(({ message }) => !message.startsWith('Berth crashed')), ...unchecked]).toEqual(
      [],
    );
  }, 240_000);
  return { ...result, wasReached, stepsMs };
}

/** An exit code of 0 says that it was done, and the words "Nothing changed" that it was not. */
function expectTruth({ code, output, wasReached }, isDone) {
  if (code === 0 || !wasReached) expect([code, isDone], output).toEqual([0, true]);
  if (/Nothing (?:was )?changed/.test(output)) expect(isDone, output).toBe(false);
}

export class Bench {
  acks = scratchDir();
  /** How many of the confirmed rows and files have been looked for. */
  checked = { rows: 0, files: 0 };
  server;
  original;
  spoiled;
  storage;

  constructor(public awkward) {
    this.kind = awkward.kind;
    this.app = `cut-${awkward.kind}`;
  }

  get berth() {
    return this.server.berth;
  }

  /** Leaves the database and the storage a little changed since their backups. */
  async open() {
    const { awkward, kind, app } = this;
    await importStandIn(awkward.image);
    for (const tag of ['one', 'two'])
      await buildImage(`${kind}:cut-${tag}`, `FROM ${awkward.image}\nLABEL cut=${tag}`);
    this.server = await startOnOwnDisk();
    const { berth } = this;
    await berth.ok(`${kind}:create shop`);
    await change(berth, awkward, 'shop', awkward.empty);
    this.plainDump = await bytesOf(berth, `${kind}:export shop`);
    await change(berth, awkward, 'shop', awkward.build.replace(awkward.empty, ''));
    await berth.ok(`apps:create ${app}`);
    await berth.ok(`storage:mount ${app} files:/data`);
    await berth.ok(`storage:mount ${app} ${this.acks}:/acks`);
    await berth.ok(`${kind}:link shop ${app}`);
    await berth.deployed(app, writerApp(awkward));
    await fillStorage(this.volume());
    this.original = await this.record();
    this.storage = await recordOfStorage(this.volume());
    this.dump = /dump (\S+)/.exec(await berth.ok(`${kind}:backup shop`))[1];
    this.archive = await bytesOf(berth, 'backup:create --no-images');
    await change(berth, awkward, 'shop', awkward.spoil);
    this.spoiled = await this.record();
    expect(this.spoiled).not.toBe(this.original);
  }

  async close() {
    await this.server?.close();
    this.server = undefined;
  }

  volume(name = 'files') {
    return join(this.berth.dataDir, 'storage', name);
  }

  record(name = 'shop') {
    return recordOf(this.berth, this.awkward, name);
  }

  async cut(command, input, how) {
    const result = await interrupt(this.server, command, input, how);
    // `status` has said that nothing is wrong.
    const [app] = await this.berth.json('apps:list');
    await this.berth.page(app, '/cgi-bin/write.sh');
    return result;
  }

  /** Those that were confirmed since the last call. */
  confirmed(what) {
    const all = lines(readFileSync(join(this.acks, what), 'utf8').replace(/[^\n]*$/, ''));
    const news = all.slice(this.checked[what]);
    this.checked[what] = all.length;
    return news;
  }

  async rows() {
    return lines(await ask(this.berth, this.awkward, 'shop', this.awkward.readAcks));
  }

  /** For an operation that must leave every row in the live database. */
  async expectAllRows() {
    const confirmed = this.confirmed('rows');
    const rows = new Set(await this.rows());
    expect(confirmed.filter((row) => !rows.has(row))).toEqual([]);
  }

  /** For one that replaces the data. If it was done, the trash has to have what was there, which is then put back. */
  async expectRowsOrTrash(isDone) {
    if (!isDone) return this.expectAllRows();
    const confirmed = this.confirmed('rows');
    const rows = new Set(await this.rows());
    await this.berth.ok('trash:restore shop');
    expect(await this.record()).toBe(this.spoiled);
    for (const row of await this.rows()) rows.add(row);
    expect(confirmed.filter((row) => !rows.has(row))).toEqual([]);
    // Those of the last seconds went to the server that is in the trash now.
    this.confirmed('rows');
  }

  expectAllFiles() {
    const confirmed = this.confirmed('files');
    const volumes = readdirSync(this.volume('')).filter((name) => /^files(?:-replaced-|$)/.test(name));
    const isKept = (file) => volumes.some((name) => existsSync(join(this.volume(name), 'numbered', file)));
    expect(confirmed.filter((file) => !isKept(file))).toEqual([]);
  }

  /** Empties the trash, and checks that no draft is left. */
  async tidy() {
    const { berth, kind } = this;
    await berth.ok('trash:empty');
    const { length } = await berth.json(`${kind}:list`);
    await eventually(() => expect(readdirSync(join(berth.dataDir, 'databases'))).toHaveLength(length));
  }

  async replaceWith(command, input, how, isWanted) {
    const result = await this.cut(command, input, how);
    const record = await this.record();
    const isDone = record !== this.spoiled;
    if (isDone) await isWanted(record);
    expectTruth(result, isDone);
    await this.expectRowsOrTrash(isDone);
    return { ...result, isDone };
  }
}

/** Each resolves to how the command ended, and whether it was done. They leave the bench as they found it. */
export const OPERATIONS = {
  async import(bench, how) {
    const { awkward, berth, kind } = bench;
    const result = await bench.replaceWith(`${kind}:import shop`, bench.plainDump, how, async () =>
      expect(await ask(berth, awkward, 'shop', awkward.rest)).toBe(awkward.restAnswer),
    );
    await bench.tidy();
    return result;
  },

  async 'backup-restore'(bench, how) {
    const result = await bench.replaceWith(
      `${bench.kind}:backup-restore shop ${bench.dump}`,
      '',
      how,
      (record) => expect(record).toBe(bench.original),
    );
    await bench.tidy();
    return result;
  },

  async 'trash:restore'(bench, how) {
    const { berth, kind } = bench;
    if (!(await berth.json('trash:list')).some(({ name }) => name === 'shop')) {
      await berth.ok(`${kind}:backup-restore shop ${bench.dump}`);
      await bench.expectRowsOrTrash(true);
    }
    const result = await bench.replaceWith('trash:restore shop', '', how, (record) =>
      expect(record).toBe(bench.original),
    );
    expect((await berth.json('trash:list')).filter(({ name }) => name === 'shop')).toHaveLength(1);
    return result;
  },

  async upgrade(bench, how) {
    const { berth, kind } = bench;
    const version = () => berth.ok(`${kind}:info shop --version`);
    const tag = (await version()).endsWith('one') ? 'cut-two' : 'cut-one';
    const result = await bench.cut(`${kind}:upgrade shop --image-version ${tag}`, '', how);
    const isDone = (await version()).endsWith(tag);
    expectTruth(result, isDone);
    expect(await bench.record()).toBe(bench.spoiled);
    await bench.expectAllRows();
    await bench.tidy();
    return { ...result, isDone };
  },

  async clone(bench, how) {
    const { berth, kind } = bench;
    const result = await bench.cut(`${kind}:clone shop twin`, '', how);
    const isDone = (await berth.ssh(`${kind}:exists twin`)).code === 0;
    expectTruth(result, isDone);
    expect(await bench.record(isDone ? 'twin' : 'shop')).toBe(bench.spoiled);
    if (isDone) await berth.ok(`${kind}:destroy --force twin`);
    await bench.expectAllRows();
    await bench.tidy();
    return { ...result, isDone };
  },

  async destroy(bench, how) {
    const { berth, kind } = bench;
    const exists = async () => (await berth.ssh(`${kind}:exists spare`)).code === 0;
    if (!(await exists())) await berth.ok(`${kind}:clone shop spare`);
    const result = await bench.cut(`${kind}:destroy --force spare`, '', how);
    const isDone = !(await exists());
    expectTruth(result, isDone);
    if (isDone) await berth.ok('trash:restore spare');
    expect(await bench.record('spare')).toBe(bench.spoiled);
    return { ...result, isDone };
  },

  async rotate(bench, how) {
    const { awkward, berth, kind } = bench;
    const dsn = () => berth.ok(`${kind}:info shop --dsn`);
    const before = await dsn();
    const result = await bench.cut(`${kind}:rotate shop`, '', how);
    const isDone = (await dsn()) !== before;
    expectTruth(result, isDone);
    expect(await canWriteWith(berth, awkward, 'shop', before)).toBe(!isDone);
    expect(await bench.record()).toBe(bench.spoiled);
    await bench.expectAllRows();
    return { ...result, isDone };
  },

  async 'restore of an app'(bench, how) {
    const { app, berth } = bench;
    const later = join(bench.volume(), 'later');
    writeFileSync(later, '');
    await berth.ok(`config:set --no-restart ${app} LATER=yes`);
    const result = await bench.replaceWith(
      `backup:restore --app ${app} --force`,
      bench.archive,
      how,
      (record) => expect(record).toBe(bench.original),
    );
    // The database, the storage and the config change together or not at all.
    const hasLater = 'LATER' in (await berth.json(`config:show ${app}`));
    expect([existsSync(later), hasLater]).toEqual([!result.isDone, !result.isDone]);
    expect(await recordOfStorage(bench.volume())).toBe(bench.storage);
    bench.expectAllFiles();
    await bench.tidy();
    return result;
  },

  async 'return of replaced storage'(bench, how) {
    const { app, berth } = bench;
    const isReplacedStorage = ({ name }) => name === 'files';
    if (!(await berth.json('trash:list')).some(isReplacedStorage)) {
      await berth.ok(`backup:restore --app ${app} --force`, { input: bench.archive });
      await bench.expectRowsOrTrash(true);
    }
    const mark = join(bench.volume(), crypto.randomUUID());
    writeFileSync(mark, '');
    const result = await bench.cut('trash:restore files', '', how);
    const isDone = !existsSync(mark);
    expectTruth(result, isDone);
    expect(await recordOfStorage(bench.volume())).toBe(bench.storage);
    bench.expectAllFiles();
    return { ...result, isDone };
  },

  async rename(bench, how) {
    const { app, berth } = bench;
    const result = await bench.cut(`apps:rename ${app} ${app}-renamed`, '', how);
    const [name, ...others] = await berth.json('apps:list');
    const isDone = name !== app;
    expectTruth(result, isDone);
    expect([others, await berth.ok(`ps:report ${name} --running`)]).toEqual([[], 'true']);
    expect(readdirSync(join(berth.dataDir, 'repos')).filter((each) => !each.startsWith('.'))).toEqual([
      `${name}.git`,
    ]);
    if (isDone) await berth.ok(`apps:rename ${name} ${app}`);
    await bench.expectAllRows();
    return { ...result, isDone };
  },

  /** It has to come last. The first server goes, since the names of the two servers' containers would clash. */
  async 'restore of a server'(bench, how) {
    bench.hostKey ??= readFileSync(join(bench.berth.dataDir, 'ssh_host_ed25519_key'), 'utf8');
    if (!bench.isEmpty) {
      await bench.close();
      bench.server = await startOnOwnDisk();
    }
    const { app, berth, kind } = bench;
    const result = await interrupt(bench.server, 'backup:restore', bench.archive, how);
    const isDone = (await berth.json('apps:list')).length > 0;
    bench.isEmpty = !isDone;
    expectTruth(result, isDone);
    const hasOldKey = readFileSync(join(berth.dataDir, 'ssh_host_ed25519_key'), 'utf8') === bench.hostKey;
    const counts = [(await berth.json(`${kind}:list`)).length, existsSync(bench.volume()), hasOldKey];
    expect(counts).toEqual([Number(isDone), isDone, isDone]);
    if (isDone) {
      await berth.page(app, '/cgi-bin/write.sh');
      expect([await bench.record(), await recordOfStorage(bench.volume())]).toEqual([
        bench.original,
        bench.storage,
      ]);
    }
    await bench.tidy();
    return { ...result, isDone };
  },
};
