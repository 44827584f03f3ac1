#!/usr/bin/env node
// The executable of the light client, which `client:pack` packs with all that it imports.
import { readFileSync } from 'node:fs';
import { completionCommands } from '../commands/completion.ts';
import { parseTable, TABLE_FILE } from '../commands/described-table.ts';
import { helpCommands } from '../commands/help.ts';
import { laptopCommands } from '../commands/laptop-commands.ts';
import { runOnLaptop } from './laptop.ts';
import { runAsProcess, takeRemote } from './process.ts';

await runAsProcess(async (argv) => {
  // Takes the arguments, which may be secrets, out of the process list.
  process.title = 'berth';
  const [words, remote = process.env.BERTH_REMOTE || undefined] = takeRemote(argv);
  const described = readFileSync(new URL(`../../${TABLE_FILE}`, import.meta.url), 'utf8');
  const table = parseTable(described, [...helpCommands, ...completionCommands, ...laptopCommands]);
  return runOnLaptop(words, { table, remote });
});
