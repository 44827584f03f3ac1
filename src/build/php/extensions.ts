import { keysAt, listAt, textAt } from '../../lib/data.ts';
import { BerthError, shown } from '../../lib/errors.ts';
import type { Lines } from '../recipe.ts';

// What the official image is compiled with.
const BUILT_IN = new Set(
  `core ctype curl date dom fileinfo filter hash iconv json libxml mbstring mysqlnd opcache openssl pcre pdo
  pdo_sqlite phar posix random readline reflection session simplexml sodium spl sqlite3 standard tokenizer xml
  xmlreader xmlwriter zend-opcache zlib`.split(/\s+/),
);

// Those whose source is in the image, with the Debian packages that each needs.
const BUNDLED = new Map(
  Object.entries({
    bcmath: '',
    bz2: 'libbz2-dev',
    calendar: '',
    exif: '',
    ftp: '',
    gd: 'libpng-dev libjpeg-dev libfreetype6-dev libwebp-dev',
    gettext: '',
    gmp: 'libgmp-dev',
    intl: 'libicu-dev',
    ldap: 'libldap2-dev',
    mysqli: '',
    pcntl: '',
    pdo_mysql: '',
    pdo_pgsql: 'libpq-dev',
    pgsql: 'libpq-dev',
    soap: 'libxml2-dev',
    sockets: '',
    xsl: 'libxslt1-dev',
    zip: 'libzip-dev',
  }),
);

// These pick a database driver at run time, and so require none.
const NEED_DRIVERS = ['laravel/framework', 'doctrine/dbal'];

const PECL = new Map(
  Object.entries({ apcu: '', imagick: 'libmagickwand-dev', mongodb: 'libssl-dev', redis: '' }),
);

/** The extensions that the app or its locked packages require and the image lacks. */
export function missingExtensions(manifest: unknown, lock: unknown): string[] {
  const packages = [manifest, ...listAt(lock, 'packages')];
  const polyfilled = packages.flatMap((each) => keysAt(each, 'provide'));
  const names = packages
    .flatMap((each) => keysAt(each, 'require'))
    .filter((name) => /^ext-/i.test(name) && !polyfilled.includes(name))
    .map((name) => name.slice(4).toLowerCase());
  const used = packages.flatMap((each) => [textAt(each, 'name') ?? '', ...keysAt(each, 'require')]);
  if (NEED_DRIVERS.some((name) => used.includes(name))) names.push('pdo_mysql', 'pdo_pgsql');
  return [...new Set(names)].filter((name) => !BUILT_IN.has(name)).sort();
}

/** Steps for root. */
export function installExtensions(names: readonly string[]): Lines {
  const unknown = names.find((name) => !BUNDLED.has(name) && !PECL.has(name));
  if (unknown !== undefined) {
    throw new BerthError(`The app needs the PHP extension ${shown(unknown)}, which Berth cannot install.`, {
      advice: 'Add a Dockerfile, or name an image based on php:apache that has it with',
      command: 'builder:set <app> base-image <image>',
    });
  }
  const libraries = names.flatMap((name) => BUNDLED.get(name) || PECL.get(name) || []).join(' ');
  const bundled = names.filter((name) => BUNDLED.has(name)).join(' ');
  const pecl = names.filter((name) => PECL.has(name)).join(' ');
  return [
    libraries !== '' &&
      `RUN apt-get update && apt-get install -y --no-install-recommends ${libraries} && rm -rf /var/lib/apt/lists/*`,
    names.includes('gd') && 'RUN docker-php-ext-configure gd --with-jpeg --with-freetype --with-webp',
    bundled !== '' && `RUN docker-php-ext-install -j"$(nproc)" ${bundled}`,
    pecl !== '' && `RUN yes '' | pecl install ${pecl} && docker-php-ext-enable ${pecl}`,
  ];
}
