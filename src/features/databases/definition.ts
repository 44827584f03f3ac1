import type { Database, DatabaseKind } from '../../model/databases.ts';

/** The two ends of a file, each as one character to a byte. */
export interface Ends {
  head: string;
  tail: string;
}

/** Lines of shell that each read the dump, or the file in which a new server has to find it, or why it is no use. */
export type Loading = { scripts: string[] } | { seedFile: string } | { refusal: string; advice: string };

/** Something of its users' that a dump leaves out, and that an import copies from the old server to the new. */
export interface Extra {
  what: string;
  /** Prints nothing if there is none. */
  read: string;
  write: string;
}

/** One kind of database. Scripts run in its container, and take the password from its environment. */
export interface Definition {
  kind: DatabaseKind;
  title: string;
  image: string;
  version: string;
  dataPath: string;
  configKey: string;
  env(database: Database): Record<string, string>;
  urlOf(database: Database): string;
  /** In place of the image's own entrypoint and command, which it gets as its arguments. */
  start?: string;
  /** An exit code that the image's first start can end with by chance, after its set-up is whole. */
  startsAgainAfter?: number;
  /** Whether the server answers at all. It has to go by TCP, which an image's first set-up does not listen on. */
  probe: string;
  connect: string;
  /** Whether an app could log in, where `connect` with no input would cost too much. */
  login?: string;
  dump: string;
  /** Prints a line for each table, with tabs between its name, its number of rows, and a word that changes with them. */
  countRows: string;
  /** What `import` takes, for people. */
  takes: string;
  /** Undefined if it is not a whole dump. */
  loadingOf(dump: Ends): Loading | undefined;
  /** Empties the database, before each try at a load. */
  empty?: string;
  /** A script after which a load that failed so is worth another try. */
  remedyFor?(complaint: string): string | undefined;
  /** Prints any other databases or logins that its users have made, which a dump leaves out. */
  others?: string;
  extras?: Extra[];
  /** What to do about a load that failed so, if that is known. */
  adviceFor?(complaint: string): string | undefined;
}

export function schemaOf({ name }: Database): string {
  return name.replaceAll('-', '_');
}
