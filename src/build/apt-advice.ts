import type { ErrorDetails } from '../lib/errors.ts';
import { PINS } from '../model/pins.ts';

const GONE = / 404 +Not Found|does not have a Release file|no longer has a Release file| is expired /;
const FROM_MIRROR = /^(?:[EW]:|Err:\d+) .*\/\/(?!archive\.|snapshot\.)[\w.-]+\.debian\.org/;
// apt gives the reason on the next line. It has just read the index from the same host, so the file is gone.
const PACKAGE_NOT_FETCHED = /^Err:\d+ \S+ \S+\/main \w+ (?!Packages)/;
const FROM_ARCHIVE = /^E: .*\/\/(?:archive|snapshot)\.debian\.org/;
const UBUNTU_GONE =
  /^E: The repository 'https?:\/\/[\w.-]+\.ubuntu\.com\S* [\w-]+ Release' (?:does not|no longer) ha/;

/** What to do about a line of apt's that shows that the image's system has ended. */
export function endedSystemAdvice(line: string): ErrorDetails | undefined {
  if (FROM_ARCHIVE.test(line)) {
    return {
      advice:
        "The image's Debian has ended, and Debian's archive did not give its packages. Try again later, or ask for a newer version of the language, whose image has a newer Debian.",
    };
  }
  if (UBUNTU_GONE.test(line)) {
    return {
      advice:
        "The image's Ubuntu has ended, and its packages have left the mirrors. Name an image of a long-term release in FROM, commit, and push again.",
    };
  }
  if (!FROM_MIRROR.test(line) || !(GONE.test(line) || PACKAGE_NOT_FETCHED.test(line))) return undefined;
  for (const [name, number] of Object.entries(PINS.debianEnded.value)) {
    // A package's address has no release name, but the version of an update has the release's number.
    if (!new RegExp(`[ /]${name}\\b|deb${number}u\\d`).test(line)) continue;
    return {
      advice: `The image is built on Debian ${number} (${name}), which has ended, so its packages have left the mirrors.
In FROM, name a newer version of the image, or a tag that ends in -${PINS.debianStable.value}. Commit, and push again.
To keep this image, point apt at Debian's archive, as "An image whose Debian has ended" in docs/builds.md shows.`,
    };
  }
  return undefined;
}
