const SECOND = 1000;
const MINUTE = 60 * SECOND;
export const KIB = 1024;
export const MIB = 1024 * KIB;
export const GIB = 1024 * MIB;

/** Every limit that a user can meet. docs/limits.md states each one. */
export const LIMITS = {
  ssh: {
    loginMs: MINUTE,
    loginAttempts: 20,
    connections: 256,
    loggingInPerAddress: 32,
    sessionsPerConnection: 16,
  },
  push: {
    packBytes: 2 * GIB,
    refListBytes: 8 * MIB,
    silenceMs: 30 * SECOND,
    treeFiles: 200_000,
    treeBytes: 4 * GIB,
    refNameBytes: 250,
    readFileBytes: MIB,
    lockFileBytes: 16 * MIB,
  },
  fetch: {
    bytes: GIB,
    silenceMs: 30 * SECOND,
    totalMs: 30 * MINUTE,
    redirects: 10,
    textBytes: 4 * MIB,
    imageBytes: 16 * GIB,
  },
  archive: { files: 100_000, unpackedBytes: GIB },
  submodules: { count: 100, depth: 5 },
  builds: { defaultMs: 30 * MINUTE, defaultAtOnce: 2, kept: 20, outputBytes: 512 * KIB },
  deploy: {
    releaseCommandMs: 30 * MINUTE,
    verifyMs: 10 * MINUTE,
    startMs: MINUTE,
    drainRequestsMs: 15 * MINUTE,
    drainStreamsMs: MINUTE,
    stopMs: 30 * SECOND,
    stopFirstDrainMs: 10 * SECOND,
    workerUptimeMs: SECOND,
    unprovenCheckMs: 2 * SECOND,
  },
  http: {
    headersMs: MINUTE,
    headerBytes: 32 * KIB,
    keepAliveMs: 75 * SECOND,
    /** After this much silence, TCP asks whether the client is still there. */
    probeClientMs: MINUTE,
    holdMs: 15 * SECOND,
    spoolBytes: GIB,
    spoolSilenceMs: 10 * MINUTE,
    logBytes: 10 * MIB,
    trustedRanges: 1000,
    pageBytes: 256 * KIB,
    pathRoutes: 50,
    domainsByLimitedKey: 100,
  },
  visit: { totalMs: 5 * SECOND, urls: 5, redirects: 10, assets: 20, pageBytes: MIB },
  config: { valueBytes: 64 * KIB, totalBytes: 512 * KIB, fileBytes: MIB },
  logs: {
    files: 3,
    tailLines: 100_000,
    sortedLines: 2000,
    pastLines: 200,
    pastLineLength: 2000,
    pastContainers: 20,
  },
  // An app's network has 61 addresses, for these twice over and for one-off containers.
  dynos: 24,
  oneOffs: 10,
  openFiles: 65_536,
  baseImageMs: 60 * 24 * 60 * MINUTE,
  oneOffMs: 24 * 60 * MINUTE,
  tasks: 50,
  systemPackages: 200,
  testCommands: 10,
  passedTests: 10_000,
  tokens: { count: 1000, requestsAtOnce: 16 },
  databases: { startMs: 10 * MINUTE, stopMs: MINUTE, dumpMs: 6 * 60 * MINUTE, retryDumpMs: 60 * MINUTE },
  cluster: { startMs: 10 * MINUTE },
  crashLoop: { crashes: 3, withinMs: MINUTE },
  api: { requestBytes: 4 * MIB, answerBytes: 16 * MIB },
  dashboard: {
    linkMs: 10 * MINUTE,
    cookieMs: 7 * 24 * 60 * MINUTE,
    sessionsPerKey: 20,
    streamsPerSession: 20,
    formBytes: 16 * KIB,
  },
  hookBodyBytes: 25 * MIB,
  events: 10_000,
  disk: { releaseRecords: 100, unusedImageMs: 60 * MINUTE, pruneEveryMs: 60 * MINUTE },
  acme: {
    orderMs: 3 * MINUTE,
    orders: 250,
    ordersWithinMs: 180 * MINUTE,
    previewsAWeek: 25,
    longestWaitMs: 7 * 24 * 60 * MINUTE,
  },
  certificateBytes: MIB,
  setupMs: 60 * MINUTE,
  keyFileBytes: 64 * KIB,
  passwordBytes: 16 * KIB,
  appNameLength: 100,
  /** For a page or a login, when Berth is asked whether something works. */
  healthMs: 10 * SECOND,
  doctor: { checkMs: 15 * SECOND, namedMs: 30 * MINUTE },
  engineCallMs: MINUTE,
  shutdownMs: 10 * SECOND,
} as const;

export function describeBytes(bytes: number): string {
  if (bytes % GIB === 0) return `${bytes / GIB} GiB`;
  if (bytes % MIB === 0) return `${bytes / MIB} MiB`;
  return bytes % KIB === 0 ? `${bytes / KIB} KiB` : `${bytes} bytes`;
}

export function describeDuration(ms: number): string {
  return ms > 2 * MINUTE && ms % MINUTE === 0 ? `${ms / MINUTE} minutes` : `${ms / SECOND} s`;
}
