export type SecretKind = 'hex' | 'laravel';
export type DatabaseReader = 'laravel' | 'micronaut' | 'quarkus' | 'spring';

/** What Berth has found out about an app, and acts on while it runs. It is stored with the release, as JSON. */
export interface Traits {
  /** A secret that the framework cannot boot without. Config that has any key of `unless` needs none. */
  secret?: { key: string; kind: SecretKind; unless: string[] };
  /** The framework whose own variables a database link sets. */
  databaseReader?: DatabaseReader;
  /** The JDBC drivers that it has, by their names in a URL. */
  jdbcDrivers?: string[];
  /** What it needs in place of `postgres` at the start of DATABASE_URL. */
  postgresScheme?: string;
  /** How gunicorn is to take several requests at once. Processes share no memory, so not every app can have them. */
  concurrency?: 'threads' | 'processes';
  /** Its server spends a worker on each upload, and may not read a chunked one. */
  needsWholeUploads?: boolean;
  /** It sends answers such as 103, which nginx before 1.29 takes for the final one. */
  sendsEarlyHints?: boolean;
  /** Its entrypoint refused to run under Docker's init. */
  needsProcess1?: boolean;
  /** Variables that a buildpack has asked for. The app's config goes on top. */
  env?: [string, string][];
  /** The image's HEALTHCHECK has passed. */
  passedImageCheck?: boolean;
}

/** Whether a command starts a server that needs whole uploads. */
export function startsBlockingServer(command: string): boolean {
  return (
    /\b(?:gunicorn|uwsgi|unicorn|runserver)\b/.test(command) && !/uvicorn|aiohttp|tornado/i.test(command)
  );
}
