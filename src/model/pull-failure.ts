/** `refused` is also what Docker Hub says of a name that it does not have. */
export type PullFailure = 'rate-limited' | 'unreachable' | 'refused' | 'missing' | 'other';

// In this order, since a rate limit or a failed fetch of a token mentions authorisation too.
const SIGNS: [PullFailure, RegExp][] = [
  ['rate-limited', /rate limit|toomanyrequests|too many requests/i],
  [
    'unreachable',
    /dial (?:tcp|udp)|no such host|(?:i\/o|handshake) timeout|Client\.Timeout|timed out|deadline exceeded|connection (?:refused|reset)|unreachable|x509:|\bEOF\b|\b5\d\d [A-Z]/,
  ],
  ['refused', /denied|unauthorized|authoriz|authentication required|no basic auth|40[13] /i],
  ['missing', /not found|manifest unknown/i],
];

/** From what Docker printed. */
export function whyPullFailed(complaint: string): PullFailure {
  return SIGNS.find(([, sign]) => sign.test(complaint))?.[0] ?? 'other';
}

export const RATE_LIMIT_ADVICE = {
  advice:
    'The registry limits how often this server may pull. Try again in an hour, or get a higher limit with',
  command: 'registry:login --password-stdin <server> <user>',
};
