import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { findCommand } from '../../src/commands/command.ts';
import { parseWords, splitCommandLine } from '../../src/commands/parse.ts';
import { COMMANDS } from '../../src/features/list.ts';

const ROOT = join(import.meta.dirname, '../..');
const PAGES = [
  'README.md',
  'CONTRIBUTING.md',
  ...readdirSync(join(ROOT, 'docs')).map((name) => `docs/${name}`),
]
  .filter((page) => page.endsWith('.md'))
  .map((page) => join(ROOT, page));
const read = (path) => readFileSync(path, 'utf8');
const anchorsOf = (path) =>
  [...read(path).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

test('every link between the pages leads somewhere', () => {
  const broken = PAGES.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].flatMap(([link, file, anchor]) => {
      const target = file ? join(dirname(page), file) : page;
      return existsSync(target) && (!anchor || anchorsOf(target).includes(anchor)) ? [] : `${page}: ${link}`;
    }),
  );
  expect(broken).toEqual([]);
});

test('every command that the pages show exists, and has the flags that they give it', () => {
  const lines = PAGES.flatMap((page) =>
    [...read(page).matchAll(/(?:^ {4}(?:\$ )?|`)(?:sudo )?berth (?:--remote \S+ )?([a-z-][^`#|&\n]*)/gm)].map(
      ([, line]) => line.trim(),
    ),
  ).filter((line) => !/^(?:serve|version) ?/.test(line));
  expect(lines.length).toBeGreaterThan(300);
  for (const line of lines) {
    const { name, words } = splitCommandLine(line.split(/ +/));
    const command = findCommand(COMMANDS, name);
    expect.soft(command, line).toBeDefined();
    if (command) expect.soft(() => parseWords(command, words), line).not.toThrow();
  }
});
