// One random history of an app or two on the real core, with the promises that have to hold all through it.

import assert from 'node:assert/strict';
import { PS } from '../../src/containers/settings.ts';
import { RELEASES } from '../../src/features/releases/settings.ts';
import { BerthError } from '../../src/lib/errors.ts';
import { dynoKey, quantityOf } from '../../src/model/dynos.ts';
import { Output } from '../../src/model/output.ts';
import { Principal } from '../../src/model/principal.ts';
import { mainImageOf } from '../../src/model/services.ts';
import { NO_TASKS } from '../../src/model/tasks.ts';
import { CHECKS } from '../../src/supervisor/settings.ts';
import { Clock, randomFrom } from './clock.ts';
import { startCore } from './core.ts';
import { SimulatedEngine } from './engine.ts';

const STEPS = 10;
// Two of the engine's slowest answers, which is how stale the news of a death can be.
const NEWS_MS = 700;
// The daemon hears of nothing from the time that Docker goes away until it has connected again.
const RECONNECT_MS = 500;
// With the 15 s that every history rests for, a hung container has been there for 90 s.
const HUNG_MS = 75_000;
const SLOW_CHECK = {
  ...{ type: 'worker', name: 'slow', probe: { kind: 'uptime', ms: 1200 } },
  ...{ initialDelayMs: 0, timeoutMs: 1000, attempts: 1, waitMs: 0, onlyWarns: false },
};

/** What each kind of image does as `web`. */
const WEB = {
  good: { listensAfterMs: 30, stopsAfterMs: 20 },
  slow: { listensAfterMs: 300, stopsAfterMs: 1500 },
  exits: { exitsAfterMs: 30, exitCode: 1 },
  errs: { listensAfterMs: 30, status: 500 },
  crashes: { listensAfterMs: 10, exitsAfterMs: 800, exitCode: 1 },
};

const ONE_OFFS = ['release', 'verify'];
const isSameApp = (one, other) => one.split('-')[0] === other.split('-')[0];
const kindOf = (imageId) => imageId.split('-')[0];

function programOf({ type, imageId, env }) {
  if (type === 'web') return env.has('FATAL') ? WEB.exits : WEB[kindOf(imageId)];
  return ONE_OFFS.includes(type) ? { exitsAfterMs: 200, exitCode: 0 } : { stopsAfterMs: 300 };
}

export class History {
  clock = new Clock();
  story = [];
  /** Broken promises that were seen inside the core's own calls, where a throw would be caught. */
  faults = [];
  switchedTo = new Set();
  table = new Map();
  /** By container, when its last request ends. */
  busyUntil = new Map();
  underWay = new Set();
  made = 0;

  constructor(store, seed) {
    this.store = store;
    this.random = randomFrom(seed);
    this.engine = new SimulatedEngine(this.clock, this.random, {
      programOf,
      beforeStop: (container) => this.checkStop(container),
      afterStart: (container) => this.checkOverlap(container),
    });
  }

  run() {
    const { clock, random, store } = this;
    return clock.inPlaceOfRealTime(async () => {
      for (const name of store.apps.names()) store.apps.remove(name);
      this.startDaemon();
      this.apps = ['shop', 'blog'].slice(0, random.pick(1, 1, 1, 2)).map((name) => this.createApp(name));
      if (this.apps.length > 1 && random.chance(0.6)) this.promoteByItself();
      for (const app of this.apps) this.push(app, 'good');
      for (let step = 0; step < STEPS; step++) {
        await clock.advance(random.upTo(random.pick(30, 300, 1500, 1500)), () => this.checkTraffic());
        this.step(random.pick(...this.apps));
      }
      while (this.underWay.size > 0) {
        assert(
          clock.now < 300_000,
          `A deadlock: ${[...this.underWay].map(({ title }) => title).join(', ')} never ended`,
        );
        await clock.advance(1000, () => this.checkTraffic());
      }
      for (const { name } of this.apps) {
        store.settings.set(name, PS.sleepAfter, undefined);
        void this.core.wake(name);
      }
      await clock.advance(15_000, () => this.checkTraffic());
      if (this.hungOnes().length > 0) await clock.advance(HUNG_MS, () => this.checkTraffic());
      await this.checkAtRest();
    });
  }

  note(text) {
    this.story.push(`${String(this.clock.now).padStart(7)} ms  ${text}`);
  }

  startDaemon() {
    const proxy = {
      setRoutes: (table) => this.setRoutes(table),
      drained: async ({ id }) => {
        // A container's requests are made up when it leaves the table, which may be just about to be published.
        await undefined;
        await new Promise((resolve) => setTimeout(resolve, (this.busyUntil.get(id) ?? 0) - this.clock.now));
      },
      forgetOldAddresses() {},
      lastUsed: async () => 0,
      lastAnswered: async () => 0,
    };
    const fault = (facts, message) => facts.err && this.faults.push(`${message}: ${facts.err.stack}`);
    const info = ({ app }, message) => message === 'release is live' && this.checkSwitch(app);
    const log = { debug() {}, info, warn: fault, error: fault };
    this.core = startCore({ store: this.store, runtime: this.engine, proxy, log });
  }

  createApp(name) {
    this.core.apps.create(name);
    const overlaps = this.random.chance(0.75);
    if (!overlaps) this.store.settings.set(name, CHECKS.disabled, '_all_');
    this.store.dynos.setFormation(name, new Map([['worker', this.random.pick(0, 0, 1)]]));
    const sleeps = this.random.chance(0.2);
    if (sleeps) this.store.settings.set(name, PS.sleepAfter, '1s');
    this.note(
      `create ${name}${sleeps ? ', which sleeps' : ''}${overlaps ? '' : ', whose containers must not overlap'}`,
    );
    const { store } = this;
    return {
      ...{ overlaps, keys: new Set(), releases: new Map() },
      // A rename keeps the start of the name.
      get name() {
        return store.apps.names().find((each) => each.startsWith(name));
      },
    };
  }

  /** In either direction, since the order of locks goes by name. */
  promoteByItself() {
    const [from, to] = this.random.chance(0.5) ? this.apps : this.apps.toReversed();
    this.note(`${from.name} promotes to ${to.name}`);
    this.store.settings.set(from.name, RELEASES.promoteTo, to.name);
    from.isVerified = true;
  }

  step(app) {
    const { random, core, engine } = this;
    const { name } = app;
    const names = this.apps.map((each) => each.name);
    const push = () => this.push(app, random.pick('good', 'good', 'good', ...Object.keys(WEB)));
    const configure = () => this.configure(app, random.chance(0.7));
    const crash = () => {
      const victim = random.pick(...[...engine.containers.values()].filter(({ running }) => running));
      if (!victim) return;
      this.note(`crash ${victim.name}`);
      engine.end(victim, 1);
    };
    const rollBack = () => {
      const codeOnly = random.chance(0.5);
      const attempt = this.command(app, `rollback${codeOnly ? ' --code-only' : ''}`, (job) =>
        core.rollBack(name, codeOnly, job),
      );
      if (!codeOnly) attempt.revertsConfigOf = app;
    };
    const scale = () => {
      const counts = new Map([[random.pick('web', 'web', 'worker'), 1 + random.upTo(1)]]);
      this.command(app, `scale ${[...counts]}`, (job) => core.scale(name, counts, job));
    };
    const others = [
      () => this.command(app, 'restart', (job) => core.restart(name, job)),
      () => this.command(app, 'stop', (job) => core.stop(name, job)),
      () =>
        this.command(app, 'config:set FATAL', (job) =>
          core.changeConfig(name, (config) => config.set('FATAL', '1'), true, job),
        ),
      () => this.rename(app),
      () => this.command(app, 'backup', (job) => core.backUp(names, random.upTo(2000), job)),
      () =>
        this.command(app, 'restore', (job) =>
          core.restore(random.pick([name], names), random.upTo(1000), job),
        ),
      () =>
        this.command(
          app,
          'promote',
          async (job) => void (await core.promote(name, random.pick(...names), job)),
        ),
      () => this.cancelOne(),
      () => this.hangOne(),
      () => this.restartDocker(),
    ];
    if (this.store.apps.find(name).asleep && random.chance(0.7)) {
      this.note(`wake ${name}`);
      return core.wake(name);
    }
    const killDaemon = () => this.killDaemon();
    random.pick(push, push, push, configure, configure, rollBack, scale, crash, killDaemon, ...others)();
  }

  push(app, kind) {
    const { random } = this;
    const imageId = `${kind}-${++this.made}`;
    const buildMs = random.upTo(random.pick(50, 50, 2500));
    const processes = new Map([['worker', 'work'], ...(random.chance(0.3) ? [['release', 'migrate']] : [])]);
    const tasks = {
      ...NO_TASKS,
      checks: random.chance(0.3) ? [SLOW_CHECK] : [],
      verify: app.isVerified ? [['smoke', 'test']] : [],
    };
    const workerImage = this.made % 4 === 0 ? `${imageId}-worker` : undefined;
    this.command(app, `push ${imageId}, built in ${buildMs} ms`, (job) =>
      this.core.push(app.name, { imageId, workerImage, processes, tasks, buildMs }, job),
    );
  }

  configure(app, restart) {
    const key = `KEY_${++this.made}`;
    this.command(app, `config:set ${key}${restart ? '' : ' --no-restart'}`, async (job) => {
      const release = await this.core.changeConfig(app.name, (config) => config.set(key, 'x'), restart, job);
      app.keys.add(key);
      return release;
    });
  }

  rename(app) {
    const to = `${app.name.split('-')[0]}-${++this.made}`;
    this.command(app, `rename to ${to}`, (job) => this.core.rename(app.name, to, job));
  }

  command(app, title, work) {
    const attempt = { app, title, cancel: new AbortController() };
    const job = {
      by: Principal.administrator('someone'),
      purpose: title,
      out: new Output(async () => {}, 'berth'),
      signal: attempt.cancel.signal,
    };
    const ended = (outcome) => {
      this.forget(attempt);
      this.note(`  ${app.name}: ${title} -> ${outcome}`);
    };
    this.note(`${app.name}: ${title}`);
    this.underWay.add(attempt);
    work(job).then(
      (release) => {
        if (release?.number) app.releases.set(release.number, mainImageOf(release));
        ended(release?.number ? `v${release.number}` : 'done');
      },
      (error) => {
        if (!(error instanceof BerthError)) this.faults.push(`${title}: ${error.stack}`);
        ended(error.message);
      },
    );
    return attempt;
  }

  /** No switch is to a web container that was long dead. A push may end much later, after a rollback has stopped that. */
  checkSwitch(app) {
    const keys = this.store.apps
      .find(app)
      .dynos.filter(({ type }) => type === 'web')
      .map(dynoKey)
      // A change of scale keeps some.
      .filter((key) => !this.switchedTo.has(key) && this.switchedTo.add(key));
    for (const { name, spec, running, endedAt } of this.engine.containers.values())
      if (keys.includes(dynoKey(spec)) && !running && this.clock.now - endedAt > NEWS_MS / 2)
        this.faults.push(`${name} went live, and had died before`);
  }

  /** A plain rollback takes config back on purpose. */
  forget(attempt) {
    this.underWay.delete(attempt);
    attempt.revertsConfigOf?.keys.clear();
  }

  cancelOne() {
    const attempt = this.random.pick(...this.underWay);
    if (attempt) this.note(`cancel ${attempt.title}`);
    attempt?.cancel.abort(new BerthError('Cancelled.'));
  }

  hangOne() {
    const victim = this.engine.containers.get(this.random.pick(...this.routed())?.containerId);
    if (!victim?.running) return;
    this.note(`hang ${victim.name}`);
    victim.isHung = true;
  }

  hungOnes() {
    return [...this.engine.containers.values()].filter(({ running, isHung }) => running && isHung);
  }

  killDaemon() {
    this.note('kill the daemon, and start it');
    this.clock.dropDaemonsTimers();
    this.engine.hangUp();
    for (const attempt of this.underWay) this.forget(attempt);
    this.table = new Map();
    this.busyUntil.clear();
    this.startDaemon();
  }

  restartDocker() {
    this.note('restart Docker');
    this.engine.goDown(this.random.upTo(1000));
  }

  routed() {
    return [...this.table.values()].flatMap(({ app, backends = [] }) =>
      backends.map((each) => ({ app, ...each })),
    );
  }

  /** A container that leaves the table may still have requests in flight. */
  setRoutes(table) {
    const before = this.routed();
    this.table = table;
    const now = this.routed().map(({ containerId }) => containerId);
    for (const { containerId } of before.filter((each) => !now.includes(each.containerId)))
      if (this.engine.containers.get(containerId)?.running)
        this.busyUntil.set(containerId, this.clock.now + this.random.pick(0, 100, 2000));
    this.checkReleases();
  }

  /** Traffic goes only to containers of the one current release. */
  checkReleases() {
    for (const { app, containerId } of this.routed()) {
      const { spec } = this.engine.containers.get(containerId) ?? {};
      const release = this.store.releases.current(app);
      const { config } = release;
      if (
        spec &&
        (spec.imageId !== mainImageOf(release) ||
          spec.release !== release.number ||
          [...config.keys()].some((key) => !spec.env.has(key)))
      )
        this.faults.push(`${containerId} gets traffic, and is not of the current release`);
    }
  }

  /** Traffic goes only to a container that is alive, and has answered since it started. */
  checkTraffic() {
    if (this.faults.length > 0) assert.fail(this.faults[0]);
    if (this.clock.now < this.engine.upAt + RECONNECT_MS + NEWS_MS) return;
    for (const { backends = [] } of this.table.values())
      for (const { containerId, address } of backends) {
        const container = this.engine.containers.get(containerId);
        assert(container, `${containerId} gets traffic, and is gone`);
        if (this.clock.now - container.endedAt < NEWS_MS) continue;
        if (container.address !== address) assert.fail(`${container.name} gets traffic, and is dead`);
        if (!container.hasAnswered) assert.fail(`${container.name} gets traffic, and was not checked`);
      }
  }

  /** No request is dropped. */
  checkStop({ id, name }) {
    if (this.routed().some(({ containerId }) => containerId === id))
      this.faults.push(`${name} was stopped while it got traffic`);
    if (this.busyUntil.get(id) > this.clock.now)
      this.faults.push(`${name} was stopped with requests in flight`);
  }

  checkOverlap({ name, spec }) {
    this.busyUntil.delete([...this.engine.containers.values()].find((each) => each.name === name).id);
    const isRival = (other) =>
      other.running &&
      isSameApp(other.spec.app, spec.app) &&
      other.spec.type === spec.type &&
      other.spec.imageId !== spec.imageId;
    const rival = [...this.engine.containers.values()].find(isRival);
    if (
      rival &&
      !ONE_OFFS.includes(spec.type) &&
      !this.apps.find((app) => isSameApp(app.name, spec.app)).overlaps
    )
      this.faults.push(`${name} was started while ${rival.name} ran`);
  }

  async checkAtRest() {
    const { store, engine } = this;
    assert.deepEqual(
      this.hungOnes().map(({ name }) => name),
      [],
      'A container still hangs',
    );
    for (const { name, keys, releases } of this.apps) {
      const { release, dynos, stopped } = store.apps.find(name);
      const all = store.releases.all(name);
      assert.equal(release, all[0]?.number, 'The newest release is not the current one');
      for (const [number, imageId] of releases)
        assert.equal(mainImageOf(store.releases.find(name, number)), imageId, `v${number} is lost`);
      for (const key of keys) assert(store.config.of(name).has(key), `${key} is lost`);

      const containers = [...engine.containers.values()].filter(({ spec }) => isSameApp(spec.app, name));
      const wanted = dynos.map(dynoKey);
      const orphans = containers.filter(({ spec }) => !wanted.includes(dynoKey(spec)));
      assert.deepEqual(
        orphans.map((each) => each.name),
        [],
        'Containers are left over',
      );
      for (const { spec, name: container } of containers) {
        const service = store.releases.find(name, spec.release).services.get(spec.type);
        assert.equal(spec.imageId, service.imageId, `${container} does not run the image of its service`);
      }
      if (!release || kindOf(mainImageOf(all[0])) === 'crashes') continue;
      assert(
        !['exits', 'errs'].includes(kindOf(mainImageOf(all[0]))),
        'A release that cannot serve went live',
      );
      const running = containers.filter((each) => each.running).map(({ spec }) => dynoKey(spec));
      assert.deepEqual(running.sort(), stopped ? [] : wanted.sort(), 'What runs is not what should');
      const web = dynos.filter(({ type }) => type === 'web').length;
      assert.equal(
        this.routed().filter(({ app }) => app === name).length,
        stopped ? 0 : web,
        'Not all serve',
      );
      if (!stopped) assert.equal(web, quantityOf(store.dynos.formation(name), 'web'), 'The scale is lost');
    }
  }
}
