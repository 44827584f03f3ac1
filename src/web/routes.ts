import type { IncomingMessage } from 'node:http';
import type { AnyCommand } from '../commands/command.ts';
import type { Dispatch } from '../commands/dispatcher.ts';
import type { Sessions } from '../commands/sessions.ts';
import type { DataDir } from '../host/data-dir.ts';
import type { Log } from '../host/log.ts';
import type { Page } from '../proxy/pages.ts';
import type { Store } from '../store/store.ts';
import type { Handler } from './exchange.ts';
import type { TokenGate } from './token-gate.ts';

/** What a feature's handlers get from the daemon, besides that feature's parts. */
export interface Web {
  dir: DataDir;
  store: Store;
  tokens: TokenGate;
  commands: readonly AnyCommand[];
  /** A request changes things only through this, so that it is authorised and recorded as any command is. */
  dispatch: Dispatch;
  sessions: Sessions;
  /** What to type in front of a command that an answer suggests. */
  program(): string;
  /** The port that people connect to, which may be the system's sshd's. */
  sshPort(): number;
  log: Log;
  shutdown: AbortSignal;
}

/** What one feature serves over HTTP. */
export interface Routes {
  /** By the first segment of the path, with `*` for any other. Each is loaded at its first request, to save memory. */
  paths?: Readonly<Record<string, (web: Web) => Promise<Handler>>>;
  /** For a hostname that no app has. It returns undefined for a request that it has no page for. */
  elsewhere?(request: IncomingMessage, web: Web): Promise<Page> | undefined;
}
