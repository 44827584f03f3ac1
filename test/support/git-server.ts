import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { Repo, scratchDir } from './berth.ts';
import { basic } from './file-server.ts';

/** git's own HTTP server. Repositories under private/ need the login. */
export class GitServer {
  root = scratchDir();
  login = { user: 'ci', password: 'p@ss word/with:marks' };
  server;
  url;

  static async start(address = '127.0.0.1') {
    const self = new GitServer();
    self.server = createServer((request, response) => self.handle(request, response));
    await once(self.server.listen(0, address), 'listening');
    self.url = `http://${address}:${self.server.address().port}`;
    return self;
  }

  /** A working repository that is served as it stands. */
  async repo(berth, name, files, branch = 'main') {
    const repo = Object.assign(new Repo(berth, name), { url: `${this.url}/${name}` });
    await repo.ok('init', '-q', '-b', branch, join(this.root, name));
    repo.dir = join(this.root, name);
    await repo.commit(files);
    return repo;
  }

  async handle(request, response) {
    const { pathname, search } = new URL(request.url, this.url);
    const { user, password } = this.login;
    if (pathname.startsWith('/private/') && request.headers.authorization !== basic(user, password))
      return response.writeHead(401, { 'www-authenticate': 'Basic realm="git"' }).end();
    const env = {
      PATH: process.env.PATH,
      GIT_PROJECT_ROOT: this.root,
      GIT_HTTP_EXPORT_ALL: '1',
      GIT_PROTOCOL: request.headers['git-protocol'] ?? '',
      PATH_INFO: pathname,
      QUERY_STRING: search.slice(1),
      REQUEST_METHOD: request.method,
      CONTENT_TYPE: request.headers['content-type'] ?? '',
      HTTP_CONTENT_ENCODING: request.headers['content-encoding'] ?? '',
    };
    const backend = spawn('git', ['http-backend'], { env, stdio: ['pipe', 'pipe', 'ignore'] });
    request.pipe(backend.stdin).on('error', () => {});
    const output = await buffer(backend.stdout);
    const split = output.indexOf('\r\n\r\n');
    const { Status = '200', ...headers } = Object.fromEntries(
      String(output.subarray(0, split))
        .split('\r\n')
        .map((line) => line.split(': ')),
    );
    response.writeHead(Number.parseInt(Status, 10), headers).end(output.subarray(split + 4));
  }

  close() {
    this.server.closeAllConnections();
    this.server.close();
  }
}
