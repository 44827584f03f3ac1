import type { Lifecycle } from './lifecycle.ts';
import type { Parser } from './setting-values.ts';

interface Description {
  about: string;
  fallback?: string;
  /** A key that is limited to some apps may not set it. */
  adminOnly?: boolean;
  /** Set by commands of its own, and not by `<namespace>:set`. */
  internal?: boolean;
  /** Whether an empty value is one, and not the same as none. */
  mayBeEmpty?: boolean;
  /** The value to store. Undefined means that it is as good as unset. */
  parse(text: string): string | undefined;
}

/** Without `only`, it can be set for an app or, with --global, for all. What an app can have needs a lifecycle. */
type Declaration = Description & ({ only: 'global' } | ({ only?: 'app' } & Lifecycle));

/** One named value, of an app or of the server. Commands call it a property, as Dokku's do. */
export type Setting<Value = unknown> = Declaration & {
  /** `<namespace>:<key>`. It is stored, so it can never change. */
  name: string;
  read(stored: string | undefined): Value;
};

export type Settings = Readonly<Record<string, Setting>>;

/** The type that code reads it as. One with no fallback may be unset. */
type ValueOf<Declared extends Declaration> =
  | (Declared['parse'] extends Parser<infer Value> ? Value : string)
  | (Declared extends { fallback: string } ? never : undefined);

export function setting<const Declared extends Declaration>(
  name: `${string}:${string}`,
  declared: Declared,
): Setting<ValueOf<Declared>> {
  const { parse } = declared;
  const read = (stored: string | undefined): unknown =>
    stored !== undefined && 'read' in parse ? (parse as Parser<unknown>).read(stored) : stored;
  return { ...declared, name, read } as Setting<ValueOf<Declared>>;
}

export function namespaceOf(settings: Settings): string {
  return Object.values(settings)[0]?.name.split(':')[0] ?? '';
}

/** Those that `<namespace>:set` sets, by the key that a user types. */
export function byKey(settings: Settings): Map<string, Setting> {
  const settable = Object.values(settings).filter(({ internal }) => !internal);
  return new Map(settable.map((each) => [each.name.replace(/.*:/, ''), each]));
}
