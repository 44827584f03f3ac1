import { readdirSync, readlinkSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { TO_BERTH } from './sites.ts';

const LINK = /^L[0-9a-f]+$/;

/** The symlinks that nginx reads at each request. One that is missing leads to the built-in proxy. */
export class Links {
  private readonly targets = new Map<string, string | undefined>();

  /** Where the last daemon left them. */
  readonly inherited = new Map<string, string>();

  constructor(private readonly dir: string) {
    for (const name of readdirSync(dir).filter((each) => LINK.test(each))) {
      this.targets.set(name, undefined);
      this.inherited.set(name, readlinkSync(join(dir, name)).replace('closing-', ''));
    }
  }

  /** Every other link is made to lead to the built-in proxy. With `isClosing`, nginx keeps no connection alive. */
  point(wanted: ReadonlyMap<string, string>, isClosing: boolean): void {
    for (const name of new Set([...this.targets.keys(), ...wanted.keys()])) {
      const target = `${isClosing ? 'closing-' : ''}${wanted.get(name) ?? TO_BERTH}`;
      if (this.targets.get(name) !== target) this.swap(name, target);
    }
  }

  removeAllBut(kept: ReadonlySet<string>): void {
    for (const name of this.targets.keys()) {
      if (kept.has(name)) continue;
      rmSync(join(this.dir, name), { force: true });
      this.targets.delete(name);
    }
  }

  private swap(name: string, target: string): void {
    const path = join(this.dir, name);
    const next = join(this.dir, 'next-link');
    try {
      writeFileSync(join(this.dir, target), '');
      rmSync(next, { force: true });
      symlinkSync(target, next);
      renameSync(next, path);
      this.targets.set(name, target);
    } catch {
      // On a full disk, no link is better than one to an old address.
      rmSync(path, { force: true });
      this.targets.set(name, undefined);
    }
  }
}
