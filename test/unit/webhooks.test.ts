import { createHmac } from 'node:crypto';
import { Readable } from 'node:stream';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Payloads } from '../../src/features/hooks/payloads.ts';
import { eventOf, movesRef } from '../../src/features/hooks/webhooks.ts';
import { Refusal } from '../../src/web/exchange.ts';
import { forAll } from '../support/property.ts';

describe('who may call a hook', () => {
  const hook = { id: 'id', app: 'shop', secret: 'secret' };
  const json = JSON.stringify({ ref: 'refs/heads/café', message: '1 + 1 & 100% 😀' });
  const form = new URLSearchParams({ payload: json }).toString();
  const hmac = (text, secret = hook.secret) => createHmac('sha256', secret).update(text).digest('hex');
  const payloads = new Payloads({
    requireSafeTransport({ origin }) {
      if (origin.scheme !== 'https') throw new Refusal(403, 'Not over plain HTTP.');
    },
  });

  /** Resolves to the payload, or to the status of the refusal. */
  function read(headers, body, scheme = 'http') {
    const request = Object.assign(Readable.from([Buffer.from(body)]), { headers });
    const exchange = { request, origin: { scheme }, signal: new AbortController().signal };
    return payloads.read(exchange, hook).catch((error) => error.status);
  }

  test.each([
    ['GitHub', 'x-hub-signature-256', 'sha256=', json, json],
    ['GitHub as a form', 'x-hub-signature-256', 'sha256=', form, form],
    ['Gitea as a form', 'x-hub-signature-256', 'sha256=', form, json],
    ['an old Gitea', 'x-gitea-signature', '', json, json],
    ['Forgejo as a form', 'x-forgejo-signature', '', form, json],
    ['Gogs as a form', 'x-gogs-signature', '', form, json],
    ['Bitbucket', 'x-hub-signature', 'sha256=', json, json],
  ])('the signature of %s', async (_service, header, prefix, body, signed) => {
    const headers = { 'x-hub-signature': 'sha1=0123', [header]: prefix + hmac(signed) };
    expect(await read(headers, body)).toBe(json);
    expect(await read(headers, body.replace('heads', 'tags'))).toBe(401);
    expect(await read({ [header]: prefix + hmac(signed, 'guess') }, body)).toBe(401);
    expect(await read({ [header]: prefix }, body, 'https')).toBe(401);
  });

  test('the secret itself needs HTTPS, and no signature', async () => {
    const bearer = { authorization: 'Bearer secret' };
    expect(await read(bearer, '', 'https')).toBe('');
    expect(await read(bearer, '')).toBe(403);
    const signedWithAnother = { 'x-gogs-signature': hmac(json, 'another') };
    expect(await read({ ...signedWithAnother, ...bearer }, json, 'https')).toBe(json);
    expect(await read({ ...signedWithAnother, ...bearer }, json)).toBe(403);
    expect(await read({ ...signedWithAnother, authorization: 'Bearer guess' }, json, 'https')).toBe(401);
  });

  test('only the field that was signed is read', async () => {
    expect(await read({ 'x-gitea-signature': hmac(json) }, `${form}&payload=other`)).toBe(json);
  });

  test('large bodies are read whole, up to the limit', async () => {
    const send = (text) => read({ 'x-gitea-signature': hmac(text) }, `payload=${text}`);
    const large = 'x'.repeat(2 ** 21);
    const answers = await Promise.all([send(large), send('x'.repeat(25 * 2 ** 20)), send(large)]);
    expect(answers.map((answer) => answer.length ?? answer)).toEqual([2 ** 21, 413, 2 ** 21]);
  });
});

describe('what a webhook is about', () => {
  const MAIN = 'refs/heads/main';
  const push = (refs, defaultBranch = undefined) => ({ kind: 'push', refs, defaultBranch });
  const github = { 'x-github-event': 'push' };
  const cloud = { 'x-event-key': 'repo:push' };
  const dataCenter = { 'x-event-key': 'repo:refs_changed' };

  test.each([
    [{}, '', { kind: 'call' }],
    [{}, { ref: 'main', changes: ['a.txt'] }, { kind: 'call' }],
    [{ 'x-github-event': 'ping' }, {}, { kind: 'ping' }],
    [{ 'x-event-key': 'diagnostics:ping' }, { test: true }, { kind: 'ping' }],
    [{ 'x-github-event': 'create' }, { ref: 'main' }, { kind: 'other' }],
    [{ 'x-gitlab-event': 'Merge Request Hook' }, {}, { kind: 'other' }],
    [{ 'x-gogs-event': 'issues' }, {}, { kind: 'other' }],
    [{ 'x-event-key': 'pullrequest:created' }, {}, { kind: 'other' }],
    [{ 'x-event-key': 'pr:from_ref_updated' }, {}, { kind: 'other' }],
    [github, { ref: MAIN, after: '0a1', repository: { default_branch: 'main' } }, push([MAIN], 'main')],
    [github, { ref: MAIN, deleted: true }, push([])],
    [{ 'x-gitlab-event': 'Push Hook' }, { ref: MAIN, after: '0'.repeat(64) }, push([])],
    [
      { 'x-gitlab-event': 'Tag Push Hook' },
      { ref: 'refs/tags/main', project: { default_branch: 'main' } },
      push(['refs/tags/main'], 'main'),
    ],
    [
      cloud,
      {
        push: {
          changes: [
            { new: { type: 'tag', name: 'v1' } },
            { new: null, old: { type: 'branch', name: 'gone' } },
            { new: { type: 'branch', name: 'main' } },
          ],
        },
      },
      push(['refs/tags/v1', MAIN]),
    ],
    [cloud, { push: { changes: [] } }, push([])],
    [
      dataCenter,
      {
        changes: [
          { ref: { id: 'refs/heads/gone' }, type: 'DELETE' },
          { ref: { id: MAIN }, type: 'UPDATE' },
        ],
      },
      push([MAIN]),
    ],
    [
      { 'x-event-key': 'mirror:repo_synchronized' },
      { refLimitExceeded: true, changes: [] },
      { kind: 'call' },
    ],
  ])('%j with %j', (headers, payload, event) =>
    expect(eventOf(headers, payload && JSON.stringify(payload))).toEqual(event),
  );

  test('any JSON is some event', () => {
    forAll(fc.jsonValue(), fc.constantFrom('ref', 'push', 'changes'), (value, key) =>
      expect(['call', 'push']).toContain(eventOf(github, JSON.stringify({ [key]: value })).kind),
    );
  });

  // Where the server's answer is null, Berth must not ask.
  test.each([
    ['main', push([MAIN]), null, true],
    [MAIN, push([MAIN]), null, true],
    ['main', push(['refs/heads/other'], 'other'), null, false],
    ['main', push(['refs/notes/commits']), null, false],
    ['main', push(['refs/tags/main']), MAIN, false],
    ['stable', push(['refs/tags/stable']), 'refs/tags/stable', true],
    ['refs/tags/main', push([MAIN]), null, false],
    ['0a1b2c3', push([MAIN], 'main'), null, false],
    [undefined, push([MAIN], 'main'), null, true],
    ['HEAD', push([MAIN], 'main'), null, true],
    [undefined, push(['refs/tags/main'], 'main'), null, false],
    [undefined, push(['refs/tags/main']), null, false],
    [undefined, push(['refs/heads/other']), MAIN, false],
    [undefined, push(['refs/heads/other', MAIN]), MAIN, true],
    [undefined, push([MAIN]), 'HEAD', true],
  ])('following %s, %j with the answer %s counts: %s', async (ref, event, answer, counts) =>
    expect(await movesRef(event, ref, async () => answer ?? expect.fail('It asked.'))).toBe(counts),
  );
});
