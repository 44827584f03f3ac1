import { onTestFinished } from 'vitest';
import { Berth } from './berth.ts';

export async function ownBerth(...args) {
  const own = await Berth.start(...args);
  onTestFinished(() => own.dispose());
  return own;
}
