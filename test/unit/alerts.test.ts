import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { digestOf, textOf } from '../../src/features/alerts/alert.ts';
import { Episodes } from '../../src/features/alerts/episodes.ts';
import { alertTypeOf } from '../../src/features/alerts/services.ts';
import { ErrorJumps } from '../../src/features/usage/error-jumps.ts';
import { strictMasker } from '../../src/model/masking.ts';
import { forAll, madeOf, orRefusal } from '../support/property.ts';

describe('one message when a problem starts, and one when it ends', () => {
  /** Each character is a look, ten seconds after the last: w for a warning, f for a failure. */
  function messagesFor(looks, facts = {}, episodes = new Episodes([], 0)) {
    const messages = [];
    let since;
    for (const [at, look] of [...looks].entries()) {
      const now = at * 10_000;
      since = look === '.' ? undefined : (since ?? now);
      const problems =
        look === '.'
          ? []
          : [{ id: 'x', status: look === 'f' ? 'fail' : 'warn', since, seenAt: now, ...facts }];
      const { due, ended } = episodes.update(problems, now);
      for (const { told } of due) if (told.length === 0 && told.push('chat')) messages.push(`start ${at}`);
      if (ended.length > 0) messages.push(`end ${at}`);
    }
    return messages;
  }

  test.each([
    ['fff...', {}, ['start 0', 'end 4']],
    ['ff..ff..', { mayPass: true }, []],
    ['fffwf...', { mayPass: true }, ['start 2', 'end 6']],
    ['f.f.f.f..', {}, ['start 0', 'end 8']],
    [`${'f...'.repeat(20)}${'.'.repeat(30)}`, {}, ['start 0', 'end 2', 'start 4', 'end 107']],
    ['wwfwf', {}, ['start 0', 'start 2']],
    ['wwwfwwfff', { mayPass: true }, ['start 2', 'start 8']],
  ])('%s', (looks, facts, messages) => expect(messagesFor(looks, facts)).toEqual(messages));

  test('a restart neither repeats the start nor loses the end', () => {
    const before = new Episodes([], 0);
    messagesFor('ff', {}, before);
    const after = new Episodes(JSON.parse(JSON.stringify(before.told())), 0);
    for (const now of [0, 50_000]) expect(after.update([], now).ended).toEqual([]);
    expect(messagesFor('ff..', {}, after)).toEqual(['end 3']);
  });
});

test.each([
  ['connect postgres://shop:s3cr%40t-pw@db:5432/shop failed', 'connect *** failed'],
  ['password s3cr@t-pw was refused', 'password *** was refused'],
  ['key=sk_live_1 and an-old-long-value', 'key=*** and ***'],
  ['GET /?q=two%20words%20and%20more', 'GET /?q=***'],
  ['Authorization: Bearer abc.def-ghi', 'Authorization: Bearer ***'],
  [
    '{"user":"ada","password":"two words"} token=abc&page=2',
    '{"user":"ada","password":***} token=***&page=2',
  ],
  ['amqp://guest:guest@queue eyJhbGciOiJI.eyJzdWIi.sig', 'amqp://guest:***@queue ***'],
  ['authorization: token abcdef012345, password  =  hunter2', 'authorization: token ***, password  =  ***'],
  ['redis://u:p@ss@host', 'redis://u:***@host'],
  ['listening on 5000 in production', 'listening on 5000 in production'],
])('%s is masked', (line, masked) => {
  const config = {
    DATABASE_URL: 'postgres://shop:s3cr%40t-pw@db:5432/shop',
    STRIPE_KEY: 'sk_live_1',
    NODE_ENV: 'production',
    MOTTO: 'two words and more',
  };
  expect(strictMasker([new Map(Object.entries(config)), new Map([['OLD', 'an-old-long-value']])])(line)).toBe(
    masked,
  );
});

test('a message fits its limit, and keeps the newest lines', () => {
  const text = fc
    .tuple(fc.constantFrom('x', '€', '😀'), fc.nat(400))
    .map(([char, count]) => char.repeat(count));
  forAll(text, text, fc.array(text, { maxLength: 15 }), (message, fix, logs) => {
    expect(Buffer.byteLength(textOf({ message, fix, logs }, 1600))).toBeLessThanOrEqual(1600);
  });
  expect(textOf({ message: 'Down.', fix: 'Type this', logs: ['x'.repeat(50), 'last'] }, 50)).toBe(
    'Down.\nType this\n\nLast output:\nlast',
  );
});

test('a digest is as grave as what is still wrong', () => {
  const alert = (problem_id, status) => ({
    problem_id,
    status,
    event: status === 'ok' ? 'resolved' : 'problem',
    message: `About ${problem_id}.`,
  });
  expect(digestOf([alert('a', 'fail'), alert('b', 'warn'), alert('a', 'ok')], 'berth')).toMatchObject({
    status: 'warn',
    message: '3 alerts at once:\n- About a.\n- About b.\n- Resolved: About a.',
  });
});

test.each([
  ['https://hooks.slack.com/services/T/B/x', 'slack'],
  ['https://discord.com/api/webhooks/1/x', 'discord'],
  ['https://notdiscord.com/x', 'webhook'],
  ['https://ntfy.sh/topic', 'ntfy'],
  ['https://api.telegram.org/bot1:x/sendMessage?chat_id=-5', 'telegram'],
  ['https://api.telegram.org/bot1:x/sendmessage?chat_id=-5', 'telegram'],
  ['smtps://ada%40example.com:pw@mail.example.com?to=ada+alerts@example.com,b@example.com', 'email'],
  ...[
    'https://ntfy.sh',
    'https://api.telegram.org/bot1:x/sendMessage',
    'smtp://mail.example.com',
    'smtp://m.example.com?to=a@b%0D%0ABcc:c@d',
    'ftp://example.com',
  ].map((url) => [url, undefined]),
])('%s is of the type %s', (url, type) =>
  expect(orRefusal(() => alertTypeOf(new URL(url), undefined))).toBe(type),
);

test('any URL gets a type or a refusal', () => {
  forAll(
    fc.constantFrom('https', 'smtp', 'x'),
    madeOf('/', '?', 'to=', 'a@b', '%', '%ff', '&', ',', '+'),
    fc.constantFrom(undefined, 'Slack', 'email', 'constructor'),
    (scheme, rest, type) =>
      expect([undefined, 'webhook', 'slack', 'email']).toContain(
        orRefusal(() => alertTypeOf(new URL(`${scheme}://example.com/${rest}`), type)),
      ),
  );
});

test.each([
  [{ requests: 1000, errors: 1 }, [[100, 20]], true],
  [{ requests: 1000, errors: 1 }, [[9, 9]], false],
  [{ requests: 1000, errors: 1 }, [[1000, 20]], false],
  [{ requests: 1000, errors: 150 }, [[100, 20]], false],
  [{ requests: 1000, errors: 400 }, [[100, 100]], true],
  [
    {},
    [
      [20, 20],
      [2000, 0],
    ],
    false,
  ],
])('after an hour of %j, the answers and errors %j are a jump: %s', (before, readings, isJump) => {
  const app = { name: 'shop', release: 2 };
  const store = {
    table: () => ({ all: () => [] }),
    apps: { find: () => app },
    releases: { find: () => ({ createdAt: Date.now() + 1 }) },
  };
  const jumps = new ErrorJumps({ store }, { of: () => ({ tallies: [before] }) });
  // The first reading has the last answers of the release before.
  for (const [answers, failedAnswers] of [[500, 500], ...readings])
    jumps.note(app, { answers, failedAnswers });
  expect(jumps.check().length > 0).toBe(isJump);
});
