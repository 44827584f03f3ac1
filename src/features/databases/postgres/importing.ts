import { quoteWord } from '../../../lib/words.ts';
import type { Importing } from '../definition.ts';
import { MADE_LOADABLE, PRELUDE, query } from './shell.ts';

// An image such as PostGIS's fills the database with what a dump of it also has.
const EMPTY = `${PRELUDE} dropdb --if-exists --maintenance-db template1 -- "$PGDATABASE"
createdb --template template0 --maintenance-db template1 -- "$PGDATABASE"`;

// Owners matter only where there are grants or row security. In any other dump, everything becomes the app's.
const KEEPS_OWNERS = '/tmp/berth-keeps-owners';
const OUTLINE = `${PRELUDE} file=$(mktemp); pg_restore --schema-only --file "$file"
if grep -qE '^(GRANT |REVOKE |ALTER TABLE .* ENABLE ROW LEVEL SECURITY;)' "$file"
then touch ${KEEPS_OWNERS}; cat "$file"
else sed '/ OWNER TO /d' "$file"
fi; rm "$file"`;
const RESTORE = `${PRELUDE} test -e ${KEEPS_OWNERS} || plain=--no-owner
must pg_restore --clean --if-exists $plain --file - | ${MADE_LOADABLE} | sql >/dev/null`;
// A dump holds what ALTER DATABASE has set, but pg_restore gives that out only with --create, and under the old name.
const RESTORE_SETTINGS = `${PRELUDE} must pg_restore --create --schema-only --schema none.of.them --file - \\
  | sed -nE 's/^ALTER (ROLE postgres IN )?DATABASE ("([^"]|"")+"|[^ ]+) SET /ALTER \\1DATABASE :"DBNAME" SET /p' | sql`;
// pg_dump --clean begins by dropping what it will make, which fails in an empty database.
const WITHOUT_DROPS = `sed -E '1,/^-- Name: /{/^(DROP |ALTER .* DROP |SELECT pg_catalog.lo_unlink)/d}'`;
const RUN_SQL = `${PRELUDE} must ${WITHOUT_DROPS} | ${MADE_LOADABLE} | sql >/dev/null`;

// A view reads with its owner's rights, which a dump without grants has taken away. EXPLAIN checks them and reads no row.
const TRY_VIEWS = `SELECT format('EXPLAIN SELECT FROM %s', oid::regclass) FROM pg_class
  WHERE relkind = 'v' AND NOT (SELECT rolsuper FROM pg_roles WHERE oid = relowner) \\gexec`;

const NAME = '(?:"(?:[^"]|"")+"|[a-z_][a-z0-9_$]*)';
const NAMES = `(${NAME}(?:, ${NAME})*)`;
const NAMING_ROLES = [
  `^ALTER .* OWNER TO ${NAMES};$`,
  `^(?:ALTER DEFAULT PRIVILEGES .*)?GRANT .* TO ${NAMES}(?: WITH GRANT OPTION)?;$`,
  `^(?:ALTER DEFAULT PRIVILEGES .*)?REVOKE .* FROM ${NAMES};$`,
  `^ALTER DEFAULT PRIVILEGES FOR ROLE ${NAMES} `,
  `^CREATE POLICY ${NAME} ON .*? TO ${NAMES}(?: USING | WITH CHECK |;)`,
  `^(?:SET SESSION AUTHORIZATION|CREATE USER MAPPING FOR) ${NAMES}`,
].map((source) => new RegExp(source));

/** The roles that a dump's SQL names, each quoted as it is there. A dump does not make them. */
export async function rolesIn(lines: AsyncIterable<string> | Iterable<string>): Promise<string[]> {
  const roles = new Set<string>();
  let isInRows = false;
  for await (const line of lines) {
    if (isInRows) isInRows = line !== '\\.';
    else if (/^COPY .* FROM stdin;$/.test(line)) isInRows = true;
    else
      for (const pattern of NAMING_ROLES)
        for (const [role] of pattern.exec(line)?.[1]?.matchAll(new RegExp(NAME, 'g')) ?? []) roles.add(role);
  }
  return [...roles].filter((role) => !/^"?(?:pg_|public"?$)/.test(role));
}

export const importing: Importing = {
  takes: 'what pg_dump writes, in its custom format or as SQL',
  loadingOf({ head, tail }) {
    if (head.startsWith('PGDMP')) return { outline: OUTLINE, scripts: [RESTORE, RESTORE_SETTINGS] };
    if (/^-- PostgreSQL database cluster dump/m.test(head))
      return {
        refusal: "That is pg_dumpall's dump of a whole server, and apps get one database.",
        advice: 'Dump that one with "pg_dump --format custom <database>", and send that.',
      };
    return /^-- PostgreSQL database dump complete/m.test(tail) ? { scripts: [RUN_SQL] } : undefined;
  },
  accountsFor: async (lines) => (await rolesIn(lines)).map((role) => `CREATE ROLE ${role};\n`).join(''),
  empty: EMPTY,
  // A dump does not make the schemas of its host's extensions. SQL that was edited by hand may name a role in any way.
  remedyFor(complaint) {
    const [, kind, name = ''] = /ERROR: +(role|schema) "(.+)" does not exist/.exec(complaint) ?? [];
    if (kind === 'role') return `${PRELUDE} createuser --no-login -- ${quoteWord(name)} || true`;
    if (kind) return withSchema(name);
    return /ERROR: +schema "public" already exists/.test(complaint)
      ? PRELUDE + query('DROP SCHEMA public;')
      : undefined;
  },
  adviceFor(complaint) {
    if (/extension ".+" is not available|could not open extension control file/.test(complaint))
      return 'This image lacks that extension. Create a database with an --image that has it, and import there.';
    if (/database ".+" already exists/.test(complaint)) return 'Make the dump without --create.';
    if (/ERROR: +permission denied to change owner|ERROR: +function .* does not exist/.test(complaint))
      return 'If that is about an owner or a grant that you do not need, make the dump with --no-acl.';
    return /unsupported version|unrecognized configuration parameter/.test(complaint)
      ? 'It is from a newer PostgreSQL. Create a database with that --image-version, and import there.'
      : undefined;
  },
  usable: `${PRELUDE} ${query(TRY_VIEWS)} >/dev/null`,
};

/** Heroku has its schema on the search path, and apps call what is in it by plain names. */
function withSchema(name: string): string {
  const path =
    name === 'heroku_ext' ? ' ALTER DATABASE :"DBNAME" SET search_path = "$user", public, heroku_ext;' : '';
  const statements = `CREATE SCHEMA :"name"; GRANT USAGE ON SCHEMA :"name" TO PUBLIC;${path}`;
  return PRELUDE + query(statements, `--set name=${quoteWord(name)}`);
}
