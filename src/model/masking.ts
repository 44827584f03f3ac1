import type { Config } from './config.ts';

const LOOKS_SECRET = /KEY|TOKEN|SECRET|PASS|PWD|CREDENTIAL|AUTH|PRIVATE|DSN|SALT/i;
const SHORTEST_MASKED = 6;
const SHORTEST_RANDOM = 12;
// A message shows less than this of any line, and the patterns must not get a megabyte.
const LONGEST_SEARCHED = 4000;
const MASK = '***';

// Secrets that no config has: each pattern's group stays, and what follows it goes.
const PATTERNS = [
  /(:\/\/[^/:@\s]{0,200}:)[^/\s]{1,500}(?=@)/g,
  /(\bbearer |authorization\W{1,4}\w{1,20} )[\w+/.=~-]{8,}/gi,
  /((?:passw(?:or)?d|passphrase|pwd|secret|token|api[_-]?key|private[_-]?key|session|cookie|signature)[\w-]{0,30}\\?["']?\s{0,20}(?:=>|[:=])\s{0,20})(?:\\?"[^"]*"|'[^']*'|[^\s&,;]+)/gi,
  /()(?<![\w-])eyJ[\w-]{8,}\.[\w-]+\.[\w-]*/g,
];

/** Hides the values that look secret by their keys, and the passwords in URLs. */
export function secretMasker(config: Iterable<[string, string]>): (line: string) => string {
  return maskerOf([...config].flatMap(([key, value]) => secretsIn(key, value)));
}

/** For text that leaves the server. It also hides any long value, in the forms that a URL or JSON gives it, and what reads like a secret. */
export function strictMasker(configs: readonly Config[]): (text: string) => string {
  const values = configs
    .flatMap((config) => [...config])
    .flatMap(([key, value]) => [
      ...secretsIn(key, value),
      ...value.split(/\r?\n/).filter((line) => line.length >= SHORTEST_RANDOM),
    ]);
  const forms = values.flatMap((value) => [
    value,
    encodeURIComponent(Buffer.from(value).toString()),
    JSON.stringify(value).slice(1, -1),
    decoded(value),
  ]);
  const mask = maskerOf(forms);
  return (text) =>
    PATTERNS.reduce(
      (masked, pattern) => masked.replace(pattern, `$1${MASK}`),
      mask(text).slice(0, LONGEST_SEARCHED),
    );
}

function secretsIn(key: string, value: string): string[] {
  return [
    ...(LOOKS_SECRET.test(key) ? value.split(/\r?\n/) : []),
    /:\/\/[^/:@\s]*:([^/@\s]+)@/.exec(value)?.[1] ?? '',
  ];
}

function maskerOf(secrets: readonly string[]): (text: string) => string {
  const longestFirst = [...new Set(secrets)]
    .filter(({ length }) => length >= SHORTEST_MASKED)
    .sort((a, b) => b.length - a.length);
  return (line) => longestFirst.reduce((text, secret) => text.replaceAll(secret, MASK), line);
}

function decoded(value: string): string {
  try {
    return decodeURIComponent(value);
  } catch {
    return value;
  }
}
