import type { AppName } from './names.ts';

/** The server itself: its settings, its stored logins, its images and its private network. */
export const SERVER = Symbol('server');

/** The server, an app, or something that these apps share, such as a database or a storage directory. */
export type Thing = typeof SERVER | AppName | readonly AppName[];

/**
 * Whoever asks for something: a key, a token, a dashboard session, a hook, or the daemon. Every job has one, and `may`
 * alone decides what it can do.
 */
export class Principal {
  private constructor(
    /** As `events` and `releases` show it. */
    readonly name: string,
    /** With their children. Undefined stands for every app and the server. */
    private readonly apps: readonly AppName[] | undefined,
    private readonly usesServer: boolean,
  ) {}

  static administrator(name: string): Principal {
    return new Principal(name, undefined, true);
  }

  static limited(name: string, apps: readonly AppName[]): Principal {
    return new Principal(name, apps, false);
  }

  /**
   * To `use` a shared thing takes one of its apps, and to `control` it takes all of them.
   * To `use` the server is to have Berth fetch with the server's logins, from its images or from private addresses.
   */
  may(action: 'use' | 'control', thing: Thing): boolean {
    const { apps } = this;
    if (thing === SERVER) return action === 'use' ? this.usesServer : apps === undefined;
    if (apps === undefined) return true;
    const owners = typeof thing === 'string' ? [thing] : thing;
    const has = (app: AppName): boolean => apps.includes(app);
    return owners.some(has) && (action === 'use' || owners.every(has));
  }

  /** The same principal, for fetching something that another has chosen. It is the chooser's right that counts. */
  fetchingFor(chooser: 'administrator' | 'limited'): Principal {
    return new Principal(this.name, this.apps, chooser === 'administrator');
  }
}
