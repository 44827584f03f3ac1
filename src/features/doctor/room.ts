import { readFile } from 'node:fs/promises';
import type { Uses } from '../../commands/command.ts';
import { KIB } from '../../lib/amounts.ts';

export interface Room {
  freeBytes: number;
  totalBytes: number;
}

/** Memory that the kernel could free at once counts as free. */
export async function roomOf({
  disk,
}: Uses<'disk'>): Promise<{ disk: Room & { path: string }; memory: Room }> {
  const [space, facts] = await Promise.all([disk.tightest(), readFile('/proc/meminfo', 'latin1')]);
  const bytesOf = (name: string): number =>
    KIB * Number(new RegExp(`^${name}: +(\\d+)`, 'm').exec(facts)?.[1]);
  return { disk: space, memory: { freeBytes: bytesOf('MemAvailable'), totalBytes: bytesOf('MemTotal') } };
}
