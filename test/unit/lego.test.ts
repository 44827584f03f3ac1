import { expect, test } from 'vitest';
import { legoAdvice } from '../../src/features/tls/lego.ts';
import { PINS } from '../../src/model/pins.ts';

test("lego is of version 4, and new enough to know Hetzner's present API", () => {
  expect(PINS.legoImage.value).toBe('goacme/lego:v4.35.2');
});

test("a key for Hetzner's closed API, and a lego with other flags, are named with their cures", () => {
  const warning =
    '2026/12/31 07:00:00 [WARN] APIKey (legacy Hetzner DNS API) is deprecated, please use APIToken (Hetzner Cloud API) instead.';
  expect(legoAdvice(warning)).toContain('dns-provider-HETZNER_API_TOKEN');
  expect(legoAdvice('flag provided but not defined: -path')).toContain('goacme/lego:v4.35.2');
  expect(legoAdvice('2026/12/31 07:00:00 hetzner: unauthorized')).toBeUndefined();
});
