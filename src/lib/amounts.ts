export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const DAY = 24 * 60 * MINUTE;
export const KIB = 1024;
export const MIB = 1024 * KIB;
export const GIB = 1024 * MIB;

export const BINARY_UNITS = Object.entries({ B: 1, KiB: KIB, MiB: MIB, GiB: GIB, TiB: KIB * GIB });

const BYTES = new Map(Object.entries({ '': 1, k: KIB, m: MIB, g: GIB }));
const MS = new Map(Object.entries({ ms: 1, '': 1000, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 }));

/** As nginx writes it: bytes, or 512k, 20m, 1g. */
export function bytesIn(text: string): number | undefined {
  const [, number, unit = ''] = /^(\d{1,12}) ?(?:([kmg])b?)?$/i.exec(text) ?? [];
  const bytes = Number(number) * (BYTES.get(unit.toLowerCase()) ?? 0);
  return Number.isSafeInteger(bytes) ? bytes : undefined;
}

/** Seconds, or 500ms, 90s, 5m, 2h, 30d. */
export function millisecondsIn(text: string): number | undefined {
  const [, number, unit = ''] = /^(\d{1,10}) ?(ms|[smhd])?$/i.exec(text) ?? [];
  return number === undefined ? undefined : Number(number) * (MS.get(unit.toLowerCase()) ?? 0);
}

export function describeBytes(bytes: number): string {
  if (bytes % GIB === 0) return `${bytes / GIB} GiB`;
  if (bytes % MIB === 0) return `${bytes / MIB} MiB`;
  return bytes % KIB === 0 ? `${bytes / KIB} KiB` : `${bytes} bytes`;
}

export function describeDuration(ms: number): string {
  return ms > 2 * MINUTE && ms % MINUTE === 0 ? `${ms / MINUTE} minutes` : `${ms / SECOND} s`;
}

/** Rounded, for people. */
export function roughBytes(bytes: number): string {
  return bytes < 1e9 ? `${Math.round(bytes / 1e6)} MB` : `${(bytes / 1e9).toFixed(1)} GB`;
}

/** As restic writes it, such as 1.250 MiB. */
export function binaryBytes(bytes: number): string {
  const [unit, size] = BINARY_UNITS.findLast(([, each]) => bytes >= each) ?? ['B', 1];
  return `${(bytes / size).toFixed(size > 1 ? 3 : 0)} ${unit}`;
}

export function roughDuration(ms: number): string {
  const minutes = Math.round(ms / MINUTE);
  if (minutes < 2) return `${Math.round(ms / SECOND)} s`;
  if (minutes < 120) return `${minutes} minutes`;
  return minutes < 48 * 60 ? `${Math.round(minutes / 60)} hours` : `${Math.round(minutes / 1440)} days`;
}
