import { createRequire } from 'node:module';

const require = createRequire(import.meta.url);

interface Packages {
  'tar-stream': typeof import('tar-stream');
  yaml: typeof import('yaml');
  yauzl: typeof import('yauzl');
}

/**
 * Loads a CommonJS package on first use, to keep the idle daemon small. On Node 20, a first `import()` that two
 * commands make at once can leave the package empty until the daemon restarts.
 */
export function loadPackage<Name extends keyof Packages>(name: Name): Packages[Name] {
  return require(name);
}
