import { quoteWord } from '../../../lib/words.ts';

/** A user has one password, so a rotation goes from one of these to the other. */
export const USERS = ['mongo', 'berth_owner'];

const LOG_IN =
  'void db.getSiblingDB("admin").auth(process.env.MONGO_INITDB_ROOT_USERNAME, process.env.MONGO_INITDB_ROOT_PASSWORD)';
const NAMES = `const admin = db.getSiblingDB('admin'); const ownUsers = ${JSON.stringify(USERS.map((user) => `admin.${user}`))};`;

export const SHELL = `mongosh --quiet "$MONGO_INITDB_DATABASE" --eval ${quoteWord(LOG_IN)}`;

/** As a file, piped statements stop at the first error, and that is the exit code. */
export const RUN = `file=$(mktemp) && exec 3<"$file" && cat >"$file" && rm "$file" && exec ${SHELL} --eval 'load("/dev/fd/3"); void 0'`;

/** A script that runs this JavaScript, which has `admin` and `ownUsers`. */
export function evaluate(code: string): string {
  return `${SHELL} --eval ${quoteWord(`${NAMES} ${code}; void 0`)}`;
}

/** For the database tools. The password comes from a file, so that it is not in the process list. */
export function withLogin(
  command: string,
  { user = '$MONGO_INITDB_ROOT_USERNAME', password = '$MONGO_INITDB_ROOT_PASSWORD', source = 'admin' } = {},
): string {
  const file = `printf '%s\\n' "${password}" | sed "s/'/''/g; s/.*/password: '&'/"`;
  return `{ ${file} | ${command} --username="${user}" --authenticationDatabase="${source}" --config /dev/fd/4 4<&0 <&3; } 3<&0`;
}

/** A collection's validator may be newer than some of its documents. */
export const RESTORE = 'mongorestore --archive --stopOnError --bypassDocumentValidation';
