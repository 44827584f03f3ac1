import type { ServerResponse } from 'node:http';
import { type GitService, packet } from '../../../git/transport.ts';
import { written } from '../../../host/sockets.ts';
import { KIB } from '../../../lib/amounts.ts';
import { EXIT } from '../../../lib/errors.ts';
import type { Write } from '../../../model/output.ts';
import type { Page } from '../../../proxy/pages.ts';

const BAND = { message: 2, failure: 3 };
const LONGEST_MESSAGE = 32 * KIB;

/** Puts a command's two streams into one HTTP response, in the ways that git shows to its user. */
export class GitAnswer {
  private hasGitSpoken = false;
  private complaint = '';

  constructor(
    private readonly response: ServerResponse,
    private readonly service: GitService['name'],
    private readonly isListing: boolean,
  ) {}

  readonly write: Write = async (stream, data) => {
    if (stream === 'stdout') {
      this.hasGitSpoken = true;
      await this.send(data);
    } else if (this.hasSideband() && !this.hasGitSpoken) await this.say(BAND.message, data);
    else this.complaint = (this.complaint + Buffer.from(data)).slice(-LONGEST_MESSAGE);
  };

  /** Returns a page if there is nothing that git would read. */
  end(exitCode: number): Page | undefined {
    if (exitCode !== 0 && !this.response.headersSent)
      return { status: exitCode === EXIT.noSuchApp ? 404 : 403, body: this.complaint };
    if (exitCode !== 0 && !this.hasGitSpoken) void this.say(BAND.failure, 'the push was refused\n');
    this.begin().end();
    return undefined;
  }

  private hasSideband(): boolean {
    return this.service === 'receive-pack' && !this.isListing;
  }

  private say(band: number, text: string | Uint8Array): Promise<void> {
    return this.send(
      packet(Buffer.concat([Buffer.of(band), Buffer.from(text).subarray(0, LONGEST_MESSAGE)])),
    );
  }

  private send(data: string | Uint8Array): Promise<void> {
    return written(this.begin(), data);
  }

  private begin(): ServerResponse {
    if (this.response.headersSent) return this.response;
    return this.response.writeHead(200, {
      'Content-Type': `application/x-git-${this.service}-${this.isListing ? 'advertisement' : 'result'}`,
      'Cache-Control': 'no-store',
    });
  }
}
