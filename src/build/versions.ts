import { dig, listAt, textAt } from '../lib/data.ts';
import { BerthError, shown } from '../lib/errors.ts';
import type { SourceTree } from './plan.ts';
import { tagFits } from './ranges.ts';
import { readLinesOf, readToml } from './source-files.ts';

const LONGEST_REQUEST = 200;
const MISE_FILES = ['mise.toml', '.mise.toml', 'mise/config.toml', '.mise/config.toml', '.config/mise.toml'];

/** A version as some file asks for it. */
export interface Request {
  wanted: string;
  origin: string;
  /** Set, in npm's notation, if it only says what the app can run on. A later request that fits then wins. */
  range?: string;
  /** It is not the app's own word on the matter, so it is passed over if it cannot be read. */
  isHint?: boolean;
}

export interface Version {
  /** Part of an official image's tag; only ever digits and dots. */
  tag: string;
  /** Such as "Node 22 (from .nvmrc)". */
  label: string;
}

export interface Toolchain {
  name: string;
  defaultTag: string;
  /** Undefined for what cannot be read or has no image. It is given trimmed, lower-case text. */
  tagFor(wanted: string): string | undefined;
}

type Source = () => Request | undefined;

/** Takes the first request that there is. One that cannot be met is refused, never passed over. */
export function chooseVersion(toolchain: Toolchain, sources: Source[]): Version {
  const { name, defaultTag } = toolchain;
  const described = ({ wanted, origin }: Request, tag: string, note = ''): Version => ({
    tag,
    label: `${name} ${tag} (from ${tidied(wanted) === tag ? '' : `${shown(tidied(wanted))} in `}${origin}${note})`,
  });
  for (const [at, read] of sources.entries()) {
    const request = read();
    const tag = request && tagOf(toolchain, request);
    if (!request || (!tag && request.isHint)) continue;
    if (!tag) {
      throw new BerthError(
        `${request.origin} asks for ${name} ${shown(request.wanted)}, which is not a version that Berth can read.`,
        { advice: `Write a version such as ${defaultTag}, commit, and push again.` },
      );
    }
    const pin = request.range === undefined ? undefined : firstPin(toolchain, sources.slice(at + 1));
    if (!pin || pin.tag === tag) return described(request, tag);
    return tagFits(pin.tag, request.range ?? '')
      ? described(pin, pin.tag, `; ${request.origin} alone would give ${tag}`)
      : described(request, tag, `, which rules out the ${pin.tag} in ${pin.origin}`);
  }
  return { tag: defaultTag, label: `${name} ${defaultTag} (the default)` };
}

function firstPin(toolchain: Toolchain, sources: Source[]): (Request & { tag: string }) | undefined {
  for (const read of sources) {
    const request = hint(read)();
    const tag = request && request.range === undefined && tagOf(toolchain, request);
    if (tag) return { ...request, tag };
  }
  return undefined;
}

function tagOf({ tagFor, defaultTag }: Toolchain, request: Request): string | undefined {
  const wanted = tidied(request.wanted);
  if (wanted.length > LONGEST_REQUEST) return undefined;
  return tagFor(wanted) ?? (wanted === 'latest' ? defaultTag : undefined);
}

function tidied(wanted: string): string {
  return wanted.replace(/#.*/s, '').trim().toLowerCase();
}

/** For a file that is there for another tool or another directory, and must not stop a build. */
export function hint(read: Source): Source {
  return () => {
    try {
      const request = read();
      return request && { ...request, isHint: true };
    } catch (error) {
      if (error instanceof BerthError) return undefined;
      throw error;
    }
  };
}

/** Marks a request as a range. `inNpmNotation` translates another language's. */
export function asRange(
  request: Request | undefined,
  inNpmNotation: (wanted: string) => string = String,
): Request | undefined {
  return request && { ...request, range: inNpmNotation(request.wanted) };
}

export function requested(origin: string, wanted: string | undefined): Request | undefined {
  return wanted === undefined ? undefined : { wanted, origin };
}

/** The first line of the first of these files. */
export function versionFile(tree: SourceTree, ...names: string[]): Request | undefined {
  for (const name of names) {
    const [line] = readLinesOf(tree, name) ?? [];
    if (line !== undefined) return { wanted: line, origin: name };
  }
  return undefined;
}

/** From the files of asdf and mise, which know a tool by any of `names`. */
export function toolVersions(tree: SourceTree, ...names: string[]): Request | undefined {
  for (const line of readLinesOf(tree, '.tool-versions') ?? []) {
    const [tool = '', wanted = ''] = line.split(/\s+/);
    if (names.includes(tool.toLowerCase())) return { wanted, origin: '.tool-versions' };
  }
  for (const origin of MISE_FILES) {
    const tools = dig(readToml(tree, origin), 'tools');
    const [entry] = names.flatMap((name) => listAt(tools, name));
    if (entry === undefined) continue;
    const wanted = textAt(entry, 'version') ?? textAt(entry);
    if (wanted !== undefined) return { wanted, origin };
    // As a number, 3.10 has already become 3.1.
    throw new BerthError(`${origin} does not give the version of ${names[0]} in quotes.`, {
      advice: 'Put it in quotes, commit, and push again.',
    });
  }
  return undefined;
}
