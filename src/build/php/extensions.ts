import { keysAt, listAt, textAt } from '../../lib/data.ts';
import { BerthError, shown } from '../../lib/errors.ts';
import { PINS } from '../../model/pins.ts';
import { aptInstall } from '../apt.ts';
import { composerAsNpmRange, tagFits } from '../ranges.ts';
import { type Lines, titled } from '../recipe.ts';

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

/** The extensions that the packages require and the image lacks. */
function missingExtensions(packages: unknown[]): string[] {
  const polyfilled = packages.flatMap((each) => keysAt(each, 'provide'));
  const names = packages
    .flatMap((each) => keysAt(each, 'require'))
    .filter((name) => /^ext-/i.test(name) && !polyfilled.includes(name))
    .map((name) => name.slice(4).toLowerCase());
  const used = packages.flatMap((each) => [textAt(each, 'name') ?? '', ...keysAt(each, 'require')]);
  if (NEED_DRIVERS.some((name) => used.includes(name))) names.push('pdo_mysql', 'pdo_pgsql');
  return [...new Set(names)].filter((name) => !BUILT_IN.has(name)).sort();
}

/** pecl takes the newest release, even if that does not run on this PHP or the app's packages rule it out. */
function peclPackage(name: string, packages: unknown[], php: string): string {
  if (name !== 'mongodb') return name;
  if (tagFits(php, '<8.1')) return `mongodb-${PINS.peclMongodbForOldPhp.value}`;
  const ranges = packages
    .flatMap((each) => textAt(each, 'require', 'ext-mongodb') ?? [])
    .map(composerAsNpmRange);
  const needsVersion1 = ranges.some((range) => tagFits('1', range) && !tagFits('2', range));
  return needsVersion1 ? `mongodb-${PINS.peclMongodb1.value}` : name;
}

/** Steps for root, which add what the app and its locked packages require. `php` is the image's version. */
export function installExtensions(manifest: unknown, lock: unknown, php: string): Lines {
  const packages = [manifest, ...listAt(lock, 'packages')];
  const names = missingExtensions(packages);
  const unknown = names.find((name) => !BUNDLED.has(name) && !PECL.has(name));
  if (unknown !== undefined) {
    throw new BerthError(`The app needs the PHP extension ${shown(unknown)}, which Berth cannot install.`, {
      advice: 'Add a Dockerfile, or name an image based on php:apache that has it with',
      command: 'builder:set <app> base-image <image>',
    });
  }
  const libraries = names.flatMap((name) => BUNDLED.get(name) || PECL.get(name) || []);
  const bundled = names.filter((name) => BUNDLED.has(name)).join(' ');
  const pecl = names.filter((name) => PECL.has(name));
  const releases = pecl.map((name) => peclPackage(name, packages, php));
  return [
    libraries.length > 0 && titled('Installing the libraries of PHP extensions', aptInstall(libraries)),
    names.includes('gd') && 'RUN docker-php-ext-configure gd --with-jpeg --with-freetype --with-webp',
    bundled !== '' && `RUN docker-php-ext-install -j"$(nproc)" ${bundled}`,
    pecl.length > 0 &&
      `RUN yes '' | pecl install ${releases.join(' ')} && docker-php-ext-enable ${pecl.join(' ')}`,
  ];
}
