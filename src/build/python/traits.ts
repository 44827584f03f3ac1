import type { Traits } from '../../model/traits.ts';
import type { SourceTree } from '../plan.ts';
import { readLoosely, sampleOf } from '../source-files.ts';

const CHOOSES_WORKERS = /\s(?:-[wkc]|--(?:workers|threads|worker-class|config))/;
// By package, best first. Left to itself, SQLAlchemy 2.0 loads psycopg2 and 2.1 loads psycopg.
const DRIVERS = new Map([
  ['psycopg', 'psycopg'],
  ['psycopg2', 'psycopg2'],
  ['psycopg2-binary', 'psycopg2'],
  ['asyncpg', 'asyncpg'],
  ['pg8000', 'pg8000'],
]);

/** `framework` has those of the app's framework, if one was found. */
export function pythonTraits(
  tree: SourceTree,
  web: string,
  packages: ReadonlySet<string>,
  { concurrency = 'threads', ...framework }: Traits = {},
): Traits {
  const hasChosen =
    CHOOSES_WORKERS.test(web) ||
    /^(?:workers|threads|worker_class) *=/m.test(readLoosely(tree, 'gunicorn.conf.py'));
  const postgresScheme = schemeForSqlAlchemy(sampleOf(tree, /\.py$/), packages);
  return {
    ...framework,
    ...(/\bgunicorn\b/.test(web) && !hasChosen && { concurrency }),
    ...(postgresScheme && { postgresScheme }),
  };
}

/** SQLAlchemy refuses `postgres://`. An app that rewrites the URL itself has to find it as it expects. */
function schemeForSqlAlchemy(source: string, packages: ReadonlySet<string>): string | undefined {
  if (!/^\s*(?:from|import) (?:flask_)?(?:sqlalchemy|sqlmodel)\b/m.test(source)) return undefined;
  if (/(?:replace|startswith|sub|split)\( *r?["']\^?postgres(?!ql)/.test(source)) return undefined;
  // Only SQLAlchemy understands a driver's name in a URL.
  if (
    /\b(?:psycopg2?|asyncpg)\.(?:connect|create_pool)|dj_database_url|replace\( *["']postgresql:/.test(source)
  )
    return 'postgresql';
  const isAsync = source.includes('create_async_engine') && packages.has('asyncpg');
  const driver = isAsync ? 'asyncpg' : [...DRIVERS].find(([name]) => packages.has(name))?.[1];
  return driver ? `postgresql+${driver}` : 'postgresql';
}
