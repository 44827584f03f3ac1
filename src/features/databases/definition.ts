// What Berth has to know of a kind of database. A script is for `sh` in the database's container. It gets the
// kind's variables with today's password, and the BERTH_ variables that its comment names. No script holds a secret.
import type { Database, DatabaseKind, Login } from '../../model/databases.ts';

export interface Definition {
  kind: DatabaseKind;
  title: string;
  image: string;
  version: string;
  dataPath: string;
  configKey: string;
  env(database: Database): Record<string, string>;
  baseUrlOf(database: Database): string;
  /** The option that a URL with that query lacks, if a crash could otherwise lose a confirmed write. */
  missingOption?(query: string): string | undefined;
  /** Runs in place of the image's entrypoint and command, which it gets as its arguments. It gets BERTH_SETTINGS. */
  start: string;
  /** An exit code that the image's first start can end with by chance, after its set-up is whole. */
  startsAgainAfter?: number;
  /** Saves what the server would forget when it stops. */
  beforeStop?: string;
  /** Fails until the server answers. It has to go by TCP, which an image's first set-up does not listen on. */
  probe: string;
  /** Fails if Berth cannot use the apps' database. */
  health: string;
  /** Prints why the server refuses writes, if it does for lack of memory. */
  fullness?: string;
  connect: string;
  /** What `<kind>:set` can change, by the server's own names. */
  settings: Readonly<Record<string, SettingRule>>;
  /** The value of BERTH_SETTINGS. It throws if the settings cannot work together. */
  spellSettings(database: Database): string;
  /** Prints the apps' database in the format of `<kind>:export`. */
  export: string;
  /** Prints what `export` leaves out of the apps' database. */
  beyondExport?: string;
  importing: Importing;
  copying: Copying;
  logins: Logins;
}

export interface SettingRule {
  /** It must admit no space or quote, since the value goes into the server's command line or its settings file. */
  pattern: RegExp;
  example: string;
}

/** The two ends of a file, each as one character to a byte. */
export interface Ends {
  head: string;
  tail: string;
}

/** How one dump is loaded. Each script reads the dump. */
export type Loading =
  | {
      scripts: string[];
      /** Prints the dump's statements, if the dump is not text itself. */
      outline?: string;
    }
  /** A new server has to find the dump in this file. */
  | { seedFile: string }
  | { refusal: string; advice: string };

/** Loading a dump of one database, which anyone may have made. */
export interface Importing {
  /** What `import` takes, for people. */
  takes: string;
  /** Undefined if it is not a whole dump. */
  loadingOf(dump: Ends): Loading | undefined;
  /** Statements for `logins.run`, which make the accounts that the dump's statements name and the server lacks. */
  accountsFor?(lines: AsyncIterable<string>, schema: string): Promise<string>;
  /** Empties the database, before each try at a load. */
  empty?: string;
  /** A script after which a load that failed so is worth another try. */
  remedyFor?(complaint: string): string | undefined;
  /** What to do about a load that failed so, if that is known. */
  adviceFor?(complaint: string): string | undefined;
  /** Fails if the loaded database has something that apps cannot use. */
  usable?: string;
}

/** Something that belongs to the whole server. Loading it over an earlier one adds to that, and wins where they differ. */
export interface ServerPart {
  dump: string;
  /** It gets BERTH_SOURCE, the name that the apps' database had. It prints something if the server has to restart. */
  load: string;
}

/** Copying the whole server. */
export interface Copying {
  /** Prints the name of each database beside the apps' one, as a line of JSON. */
  listDatabases?: string;
  /** The listed names that every server has. */
  builtIn?: readonly string[];
  /** Prints BERTH_DATABASE, in the format of `export`. */
  dumpDatabase: string;
  /** Reads the dump of BERTH_SOURCE into BERTH_DATABASE, in place of what is there. Left out, `importing` says how. */
  loadDatabase?: string;
  /** A view may name another database, so the order of the loads matters. */
  linksDatabases?: boolean;
  settings?: ServerPart;
  /** These are loaded before the databases. */
  accounts: ServerPart;
  /** These are loaded after the databases. */
  grants?: ServerPart;
  /** Prints something if the apps' database cannot take another name, because other things refer to it. */
  pinsName?: string;
  /** Prints a line for each thing that the server has and that no dump can hold. */
  leftOut?: string;
  /** Keeps the server from changing rows by itself, until its next start. */
  quiet?: string;
  /**
   * Prints a line of JSON for each fact about the server, in words that do not depend on its version. The line is
   * `[database, name, value]`, or for a table `[database, name, checksum, rows, stamp]`. The database is null for
   * what belongs to the server. Without BERTH_ROWS, no table is read. A stamp differs once a row has been written.
   */
  describe: string;
  /** For a server that can show one moment to several clients. Both scripts get BERTH_DATABASE. */
  snapshot?: {
    /** Prints a line, which `dumpDatabase` then gets as BERTH_SNAPSHOT, and runs until its input ends. */
    hold: string;
    /** Prints the facts about tables, as of BERTH_SNAPSHOT. */
    describeRows: string;
  };
  /** The server's own way to copy its files while it runs. */
  physical?: {
    /** Fails if that copy would lack something. Otherwise it prints the copy's size in KiB. */
    measure: string;
    /** Runs in the server's image and network, and fills its working directory. */
    copy: string;
    /** Runs in the copy, whose apps' database is still called BERTH_SOURCE. */
    detach: string;
  };
}

export interface Logins {
  /** Berth's own users, the usual one first. If there are two, a rotation goes from one to the other. */
  users: readonly string[];
  /** Logs in to BERTH_DATABASE from the network, with BERTH_USER, BERTH_PASSWORD and the query's BERTH_AUTH_SOURCE. */
  attempt: string;
  /** Makes BERTH_USER and BERTH_PASSWORD a login with every right. The logins that worked before still do. */
  add: string;
  /** Of Berth's own logins, leaves only that of the script's variables. */
  retireOthers: string;
  /** Runs the statements on its standard input. */
  run: string;
  /** Prints each account that can log in and is not Berth's, as `lock` takes it. */
  list: string;
  /** Prints statements that give each account of another server the password that it has here. */
  passwords: string;
  /** The statement that keeps an account from logging in. */
  lock(account: string): string;
  /** For a kind that has read-only links. */
  readers?: {
    /** Reads what `statementsFor` returns. */
    script: string;
    /** The statements that let `readers` read the apps' database, and shut out every earlier reader. */
    statementsFor(readers: readonly Login[]): string;
  };
}

export const COUNT: SettingRule = { pattern: /^\d{1,9}$/, example: '200' };
