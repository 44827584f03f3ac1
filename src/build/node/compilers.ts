import { dig } from '../../lib/data.ts';
import type { PackageManager } from './package-managers.ts';

// Their install scripts only choose among programs that npm has brought ready-made, or print a message.
const READY_MADE =
  /^(?:esbuild|fsevents|unrs-resolver|core-js(?:-pure)?|protobufjs|msw|es5-ext|vue-demi|workerd|@swc\/core|@parcel\/watcher|@tailwindcss\/oxide|@biomejs\/biome|@scarf\/scarf|@nestjs\/core|@firebase\/util)$/;
// These use programs, fonts or libraries of the full image that nothing in their files names.
const NEED_FULL_IMAGE = 'prisma|canvas|puppeteer|playwright|phantomjs-prebuilt|gm|imagemagick|simple-git';
const LOCKS_ONE = new RegExp(`node_modules/(?:${NEED_FULL_IMAGE})"|["'\\s/](?:${NEED_FULL_IMAGE})(?:@|/\\d)`);
const CALLS_FULL_IMAGE =
  /(?:^|[\s;&|(`])(?:git|python3?|make|curl|wget|gcc|g\+\+|node-gyp|convert|openssl|ssh|unzip|install|i|ci|rebuild)(?:[\s;&|]|$)/;

/** When an app needs the full image, which has compilers, Python and git. */
export type Compilers = 'never' | 'to-install' | 'always';

/** For an install whose own scripts need no compiler. `commands` are the app's scripts and processes. */
export function compilersFor(
  { name }: PackageManager,
  lock: string,
  commands: string,
  { mayBeSite, hasOwnScript }: { mayBeSite: boolean; hasOwnScript: boolean },
): Compilers {
  const signs =
    name === 'npm'
      ? /"hasInstallScript"\s*:\s*true|"resolved"\s*:\s*"git|"lockfileVersion"\s*:\s*1\b/
      : /node-gyp|node-pre-gyp|node-addon-api|prebuild-install|["\s]nan["@]|prisma|git\+|github:|\.git#/;
  if (!hasOwnScript && !signs.test(lock)) return 'never';
  // A site does not run on the image that builds it, and its generator often asks git for dates.
  if (mayBeSite || LOCKS_ONE.test(lock) || CALLS_FULL_IMAGE.test(commands)) return 'always';
  return name === 'npm' && isAllReadyMade(lock) ? 'never' : 'to-install';
}

/** Only npm's lock file says which packages have an install script. The app itself has the empty path. */
function isAllReadyMade(lock: string): boolean {
  try {
    return Object.entries(dig(JSON.parse(lock), 'packages') as object).every(
      ([path, { hasInstallScript, resolved = '' }]) =>
        !resolved.startsWith('git') &&
        (!hasInstallScript || path === '' || READY_MADE.test(path.replace(/.*node_modules\//, ''))),
    );
  } catch {
    return false;
  }
}
