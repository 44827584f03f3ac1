// Queries whose results are the same before a dump and after its load, whatever the versions of the two servers.
// The text of views, defaults and checks is left out, since PostgreSQL rewrites it at each load.

// The text of a row must not depend on the settings of a role or a database.
const PLAIN_SETTINGS = `SET search_path = pg_catalog; SET datestyle = ISO; SET intervalstyle = postgres; SET timezone = UTC;
  SET extra_float_digits = 3; SET bytea_output = hex; SET lc_monetary = 'C';`;

export const NO_TIME_LIMITS = `SELECT count(set_config(name, '0', false)) AS lifted FROM pg_settings
  WHERE name IN ('transaction_timeout', 'idle_session_timeout') \\gset\n`;

/** An owner's own rights are left out, and so is MAINTAIN, which came with version 17. */
function grants(acl: string, owner: string, filter = 'true'): string {
  return `ARRAY(SELECT DISTINCT concat_ws(' ', grantee::regrole, privilege_type, is_grantable) COLLATE "C"
    FROM aclexplode(nullif(${acl}, '{}')) WHERE grantee != ${owner} AND privilege_type != 'MAINTAIN' AND ${filter} ORDER BY 1)`;
}

function ownerAndGrants(acl: string, owner: string, type: string): string {
  return `${owner}::regrole, ${grants(`coalesce(${acl}, acldefault('${type}', ${owner}))`, owner)}`;
}

function notOfAnExtension(id: string): string {
  return `NOT EXISTS (SELECT FROM pg_depend WHERE objid = ${id} AND deptype = 'e')`;
}

const COLUMNS = `ARRAY(SELECT concat_ws(' ', attname, format_type(atttypid, atttypmod), attnotnull, atthasdef, ${grants('attacl', 'relowner')})
  FROM pg_attribute WHERE attrelid = pg_class.oid AND attnum > 0 AND NOT attisdropped ORDER BY attname)`;

// Each row has a catalog, an object, the table that the object belongs to, and what is compared.
// Version 15 changed the owner of the schema public, and took CREATE on it from everyone.
const OBJECTS = `
  SELECT tableoid, oid, oid, concat_ws(' ', relrowsecurity, relforcerowsecurity, ${ownerAndGrants('relacl', 'relowner', 'r')},
    ARRAY(SELECT unnest(reloptions) COLLATE "C" ORDER BY 1), ${COLUMNS}) FROM pg_class WHERE relkind IN ('r', 'p', 'v', 'm', 'S', 'f', 'c')
  UNION ALL SELECT 'pg_class'::regclass, indexrelid, indrelid, concat_ws(' ', indisunique, indnatts, indpred IS NULL) FROM pg_index WHERE indisvalid
  UNION ALL SELECT tableoid, oid, oid, concat_ws(' ', prosecdef, provolatile, ${ownerAndGrants('proacl', 'proowner', 'f')}, prosrc)
    FROM pg_proc WHERE NOT EXISTS (SELECT FROM pg_depend WHERE objid = pg_proc.oid AND deptype = 'i')
  UNION ALL SELECT tableoid, oid, oid, concat_ws(' ', ${ownerAndGrants('typacl', 'typowner', 'T')},
    ARRAY(SELECT enumlabel FROM pg_enum WHERE enumtypid = pg_type.oid ORDER BY enumsortorder)) FROM pg_type WHERE typtype IN ('d', 'e', 'r')
  UNION ALL SELECT tableoid, oid, oid, concat_ws(' ', CASE WHEN nspname != 'public' THEN nspowner::regrole END,
    ${grants('nspacl', 'nspowner', "(nspname != 'public' OR grantee != 0 OR privilege_type != 'CREATE')")}) FROM pg_namespace WHERE nspname !~ '^pg_'
  UNION ALL SELECT tableoid, oid, conrelid, concat_ws(' ', contype, convalidated, condeferrable, confdeltype)
    FROM pg_constraint WHERE contype != 'n' AND conislocal AND conrelid != 0
  UNION ALL SELECT tableoid, oid, tgrelid, concat_ws(' ', tgfoid::regproc, tgtype, tgenabled) FROM pg_trigger WHERE NOT tgisinternal
  UNION ALL SELECT tableoid, oid, polrelid, concat_ws(' ', polcmd, polqual IS NULL, polwithcheck IS NULL,
    ARRAY(SELECT unnest(polroles)::regrole::text COLLATE "C" ORDER BY 1)) FROM pg_policy
  UNION ALL SELECT tableoid, oid, ev_class, ev_enabled::text FROM pg_rewrite WHERE rulename != '_RETURN'
  UNION ALL SELECT tableoid, oid, oid, ${grants('defaclacl', 'defaclrole')}::text FROM pg_default_acl
  UNION ALL SELECT tableoid, oid, oid, evtenabled::text FROM pg_event_trigger
  UNION ALL SELECT tableoid, oid, oid, '' FROM pg_extension`;

const SETTINGS = `SELECT setdatabase, setrole, split_part(setting, '=', 1) AS name, translate(setting, ' "', '') AS value
  FROM pg_db_role_setting, unnest(setconfig) AS setting`;

/** All that one database holds, apart from its rows. */
export const SCHEMA_FACTS = `${PLAIN_SETTINGS}
  SELECT json_build_array(current_database(), type || ' ' || identity, md5(detail))
    FROM (${OBJECTS}) AS objects (class, id, parent, detail), pg_identify_object(class, id, 0)
    WHERE (id >= 16384 OR class = 'pg_namespace'::regclass AND identity = 'public') AND coalesce(schema, '') !~ '^pg_(toast|temp)'
    AND ${notOfAnExtension('id')} AND ${notOfAnExtension('parent')};
  SELECT json_build_array(current_database(), 'the value of ' || oid::regclass, coalesce(pg_sequence_last_value(oid)::text, ''))
    FROM pg_class WHERE relkind = 'S' AND relpersistence != 't' AND ${notOfAnExtension('oid')};
  SELECT json_build_array(datname, 'its owner, grants or encoding', concat_ws(' ', encoding, datcollate, datctype, datconnlimit,
    ${ownerAndGrants('datacl', 'datdba', 'd')})) FROM pg_database WHERE datname = current_database();
  SELECT json_build_array(datname, concat('the setting ', name, ' of ' || nullif(setrole, 0)::regrole), value)
    FROM (${SETTINGS}) AS settings JOIN pg_database ON pg_database.oid = setdatabase WHERE datname = current_database();`;

export const ROLE_FACTS = `SET search_path = pg_catalog;
  SELECT json_build_array(null, 'role ' || rolname, md5(concat_ws(' ', rolsuper, rolinherit, rolcreaterole, rolcreatedb,
    rolcanlogin, rolreplication, rolbypassrls, rolconnlimit, rolpassword))) FROM pg_authid WHERE rolname !~ '^pg_';
  SELECT json_build_array(null, format('the membership of %s in %s', member::regrole, roleid::regrole), '')
    FROM pg_auth_members WHERE member >= 16384;
  SELECT json_build_array(null, concat('the setting ', name, ' of ' || nullif(setrole, 0)::regrole), value)
    FROM (${SETTINGS}) AS settings WHERE setdatabase = 0;`;

const TABLES = `(SELECT pg_class.oid, relfilenode, nspname || '.' || relname AS name FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace
  WHERE relkind = 'r' AND nspname !~ '^pg_' AND nspname != 'information_schema' AND ${notOfAnExtension('pg_class.oid')}) AS tables`;

/** A sum, so that the order of the rows does not matter. */
function checksum(text: string): string {
  return `coalesce(sum(('x' || left(md5(${text}), 16))::bit(64)::bigint), 0)::text`;
}

export const TABLE_NAMES = `SELECT json_build_array(current_database(), name, null, null, '') FROM ${TABLES};
  SELECT json_build_array(current_database(), 'large objects', null, null, '') WHERE EXISTS (SELECT FROM pg_largeobject_metadata);`;

// Columns go by name, since a load can reorder inherited ones. A table that was rewritten after the snapshot looks
// empty in it, so such a table gets no line.
export const ROW_FACTS = `${PLAIN_SETTINGS}
  SELECT format($$SELECT json_build_array(current_database(), %L, ${checksum('ROW(%s)::text')}, count(*), '')
    FROM ONLY %s HAVING pg_relation_filenode(%s) = %s$$, name,
    (SELECT string_agg(quote_ident(attname), ', ' ORDER BY attname) FROM pg_attribute WHERE attrelid = tables.oid AND attnum > 0 AND NOT attisdropped),
    oid::regclass, oid, relfilenode) FROM ${TABLES} \\gexec
  SELECT json_build_array(current_database(), 'large objects', ${checksum('concat(oid, lomowner::regrole, md5(lo_get(oid)))')}, count(*), '')
    FROM pg_largeobject_metadata HAVING count(*) > 0;`;
