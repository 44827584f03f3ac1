import { PINS } from '../model/pins.ts';

const SOURCES = '/etc/apt/sources.list';
const ENDED = Object.keys(PINS.debianEnded.value).join('|');

// Only Debian's own hosts are replaced, so an image that has a mirror of its own keeps it.
const OF_ENDED_RELEASE = `/(deb|security)[.]debian[.]org[^ ]* (${ENDED})/`;
const TO_ARCHIVE = [
  // The archive lacks some of these suites. Their packages are in the last point release.
  '/-updates /d',
  // The oldest images name the security host without a path.
  's,org/? ,org/debian-security ,',
  's,//[a-z]+,//archive,',
  // Nobody signs an ended release again, so its index expires. apt still checks the signature.
  's,^deb http,deb [check-valid-until=no] http,',
];
const USE_ARCHIVE = `[ ! -f ${SOURCES} ] || sed -i -E '${OF_ENDED_RELEASE}{${TO_ARCHIVE.join('; ')}}' ${SOURCES}`;

// A release's security updates reach the archive months after they leave the mirrors. They cannot be left out, because
// the image has some installed, and a -dev package needs the very version of its library.
const { suite, time } = PINS.debianSecuritySnapshot.value;
const ARCHIVED = `archive.debian.org/debian-security ${suite}`;
const SNAPSHOT = `snapshot.debian.org/archive/debian-security/${time} ${suite}`;
const USE_SNAPSHOT = `! grep -qs '${ARCHIVED}' ${SOURCES} || apt-get update -qq 2>/dev/null \\
  || sed -i 's,${ARCHIVED},${SNAPSHOT},' ${SOURCES}`;

const INSTALL =
  'DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends -o Dpkg::Use-Pty=0';

/** A command for root. It works in the image of a Debian that has ended too, whose packages have left the mirrors. */
export function aptInstall(packages: readonly string[]): string {
  return `{ ${USE_ARCHIVE}; \\
  ${USE_SNAPSHOT}; \\
  apt-get update -qq && ${INSTALL} \\
  ${packages.join(' ')} && rm -rf /var/lib/apt/lists/*; }`;
}
