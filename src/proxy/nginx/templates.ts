import { readFileSync } from 'node:fs';

type Name =
  'nginx' | 'upstream' | 'site' | 'trust' | 'headers' | 'lane' | 'grpc' | 'moved' | 'to-app' | 'to-berth';

const loaded = new Map<Name, string>();

/** A file of nginx/ with its placeholders filled in. Only checked names, numbers and quoted paths may go there. */
export function fill(name: Name, values: Readonly<Record<string, string | number>> = {}): string {
  const template = loaded.get(name) ?? load(name);
  loaded.set(name, template);
  return template.replace(/^( *)\{\{(\w+)\}\}\n|\{\{(\w+)\}\}/gm, (_match, indent, block, word) => {
    const value = values[block ?? word];
    if (value === undefined) throw new Error(`nothing is given for ${block ?? word} in ${name}.conf`);
    return word
      ? String(value)
      : value === ''
        ? ''
        : `${String(value)
            .trimEnd()
            .replace(/^(?=.)/gm, indent)}\n`;
  });
}

function load(name: Name): string {
  return readFileSync(new URL(`../../../nginx/${name}.conf`, import.meta.url), 'utf8').replace(
    /^ *#.*\n/gm,
    '',
  );
}

/** nginx has no way to escape a dollar sign. */
export function quoted(text: string): string {
  if (text.includes('$')) throw new Error(`nginx cannot be given ${text}`);
  return `"${text.replace(/["\\]/g, '\\$&').replaceAll('\n', '\\n')}"`;
}
