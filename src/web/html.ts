import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';

/** Text that is markup already. Anything else that goes into `html` is escaped. */
export class Markup {
  constructor(readonly text: string) {}
}

export type Content = Markup | readonly Content[] | string | number | false | undefined;

export function html(parts: TemplateStringsArray, ...contents: Content[]): Markup {
  return new Markup(parts.reduce((text, part, at) => text + written(contents[at - 1]) + part));
}

function written(content: Content): string {
  if (content === false || content === undefined) return '';
  if (content instanceof Markup) return content.text;
  if (typeof content === 'object') return content.map(written).join('');
  return String(content).replace(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`);
}

/** Allows that one style and that one script, and nothing from anywhere. */
export function contentPolicy(style: string, script: string): string {
  const allowed = (text: string): string => `'sha256-${createHash('sha256').update(text).digest('base64')}'`;
  return `default-src 'none'; style-src ${allowed(style)}; script-src ${allowed(script)}; form-action 'self'; frame-ancestors 'none'; base-uri 'none'`;
}

/** From the top-level pages/ folder. Both go into the page itself. */
export function styleAndScriptOf(page: string): [style: string, script: string] {
  const read = (file: string): string =>
    readFileSync(new URL(`../../pages/${file}`, import.meta.url), 'utf8');
  return [read(`${page}.css`), read(`${page}.js`)];
}
