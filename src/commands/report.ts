import { BerthError } from '../lib/errors.ts';
import type { AppName } from '../model/names.ts';
import type { Settings } from '../model/settings.ts';
import { byKey } from '../model/settings.ts';
import { orGlobal } from './arguments.ts';
import type { Call, Command, Uses } from './command.ts';
import { FORMAT_FLAG, NO_APPS, wantsJson } from './formats.ts';

const LABEL_COLUMNS = 31;

type Value = string | number | boolean | undefined;

export type Field<Needs = Uses> = { about: string /** Its flag has no prefix. */; isBare?: boolean } & (
  | { read(app: AppName, parts: Needs): Value | Promise<Value> }
  /** For what is the same for every app. */
  | { readGlobal(parts: Needs): Value | Promise<Value> }
);

interface Report<Needs> {
  namespace: string;
  /** The word that Dokku starts this report's flags with, and leaves off in JSON, if that is not the namespace. */
  prefix?: string;
  aliases?: string[];
  about: string;
  settings?: Settings;
  /** Besides those of the settings. */
  fields?: Readonly<Record<string, Field<Needs>>>;
  /** Rows whose flags depend on the app. */
  more?: { flags: RegExp; read(app: AppName, parts: Needs): Row[] | Promise<Row[]> };
  /** It is about no app. */
  isServerWide?: boolean;
}

type Row = [flag: string, value: string];

/** A `<namespace>:report` command in Dokku's format. */
export function reportCommand<Needs extends Uses>(report: Report<Needs>): Command<Needs> {
  const { namespace, prefix = namespace, aliases = [], about, more, isServerWide } = report;
  const withFlags = (named: Readonly<Record<string, Field<Needs>>> = {}): [string, Field<Needs>][] =>
    Object.entries(named).map(([key, field]) => [field.isBare ? key : `${prefix}-${key}`, field]);
  const state = new Map(withFlags(report.fields));
  const fields = new Map([...withFlags(settingFields(report.settings ?? {})), ...state]);
  // People read the rows of the app's own things first, then its state as declared, and its settings last.
  const order = [...new Set([...state.keys(), ...[...fields.keys()].sort()])];
  const stateFirst = ([a]: Row, [b]: Row): number => order.indexOf(a) - order.indexOf(b);
  const sorted = [...fields].sort(byFlag);
  const flags = {
    ...FORMAT_FLAG,
    ...Object.fromEntries(sorted.map(([flag, field]) => [flag, { about: field.about, isField: true }])),
  };

  async function rowsOf(app: AppName | undefined, picked: string | undefined, parts: Needs): Promise<Row[]> {
    const rows: Row[] = app && more && !fields.has(picked ?? '') ? await more.read(app, parts) : [];
    for (const [flag, field] of sorted.filter(([each]) => (picked ?? each) === each)) {
      if ('readGlobal' in field) rows.push([flag, String((await field.readGlobal(parts)) ?? '')]);
      else if (app) rows.push([flag, String((await field.read(app, parts)) ?? '')]);
    }
    return rows.sort(byFlag);
  }

  return {
    name: `${namespace}:report`,
    aliases,
    about,
    access: isServerWide ? 'admin' : 'app',
    event: 'none',
    ...(isServerWide
      ? { flags }
      : {
          args: ['[<app>]'],
          ...(sorted.some(([, field]) => 'readGlobal' in field) ? orGlobal(flags) : { flags }),
        }),
    ...(more && { moreFields: more.flags }),
    async run(call, parts) {
      const { out } = call;
      const json = wantsJson(call);
      const picked = pickedFlag(
        call,
        namespace,
        (flag) => fields.has(flag) || more?.flags.test(flag) === true,
      );
      const subjects = isServerWide || call.flags.has('global') ? [undefined] : call.apps;
      if (subjects.length === 0) out.warn(NO_APPS);
      for (const app of subjects) {
        const rows = await rowsOf(app, picked, parts);
        if (picked) out.line(pickedValue(rows, picked, `${namespace}:report ${app ?? '--global'}`));
        else if (json)
          out.json(
            Object.fromEntries(
              rows.flatMap(([flag, value]) =>
                [flag.replace(new RegExp(`^${prefix}-`), ''), flag].map((key) => [key, value]),
              ),
            ),
          );
        else {
          out.header(`${app ?? 'global'} ${prefix} information`);
          for (const [flag, value] of rows.sort(stateFirst))
            void out.detail(`${labelOf(flag)}${value}`.trimEnd());
        }
      }
    },
  };
}

function pickedFlag(call: Call, namespace: string, isField: (flag: string) => boolean): string | undefined {
  const [picked, ...extra] = [...call.flags.keys()].filter(isField);
  if (!picked || (!wantsJson(call) && extra.length === 0)) return picked;
  throw new BerthError('A field flag prints one bare value, so it goes with no other and no --format json.', {
    advice: 'Get every field with',
    command: `${namespace}:report <app> --format json`,
  });
}

function pickedValue(rows: readonly Row[], picked: string, command: string): string {
  const row = rows.find(([flag]) => flag === picked);
  if (row) return row[1];
  throw new BerthError(`Invalid flag passed: there is no --${picked} here.`, {
    advice: 'See what there is with',
    command,
  });
}

function byFlag([a]: [string, unknown], [b]: [string, unknown]): number {
  return a < b ? -1 : 1;
}

function labelOf(flag: string): string {
  return `${flag.charAt(0).toUpperCase()}${flag.slice(1).replace(/[-.]/g, ' ')}: `.padEnd(LABEL_COLUMNS);
}

/** Each setting as a report shows it: the app's own value, the server's, and the one in effect. */
function settingFields(settings: Settings): Record<string, Field> {
  const fields: Record<string, Field> = {};
  for (const [key, setting] of byKey(settings)) {
    const { only } = setting;
    const about = 'The value in effect';
    if (only !== 'global')
      fields[key] = {
        about: "The app's own value",
        read: (app, { store }) => store.settings.get(app, setting),
      };
    if (only !== 'app')
      fields[`global-${key}`] = {
        about: "The server's value",
        readGlobal: ({ store }) => store.settings.get(undefined, setting),
      };
    fields[`computed-${key}`] =
      only === 'global'
        ? { about, readGlobal: ({ store }) => store.settings.computedText(undefined, setting) }
        : { about, read: (app, { store }) => store.settings.computedText(app, setting) };
  }
  return fields;
}
