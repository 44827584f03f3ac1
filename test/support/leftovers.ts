// A test that fails may leave its daemon running, which would slow down every later suite.
import { readdirSync, readlinkSync } from 'node:fs';

function networkOf(pid) {
  try {
    return readlinkSync(`/proc/${pid}/ns/net`);
  } catch {
    // It has ended.
    return undefined;
  }
}

/** The ids of the processes in this private network. Only the tests start any there. */
export function inThisNetwork() {
  const own = networkOf('self');
  if (own === networkOf(1)) throw new Error('Start this under scripts/lib/isolated.');
  return readdirSync('/proc').filter((pid) => /^\d+$/.test(pid) && networkOf(pid) === own);
}

export function endLeftovers(spared) {
  for (const pid of inThisNetwork().filter((each) => !spared.includes(each))) {
    try {
      process.kill(Number(pid), 'SIGKILL');
    } catch {
      // It has ended.
    }
  }
}
