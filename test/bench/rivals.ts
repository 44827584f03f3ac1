// The upstream, and the proxies that Berth's are measured against.
import { chmodSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { PROJECT } from '../support/engine.ts';
import { start } from '../support/processes.ts';

export const BODIES = { small: '/small', '100 KB': '/large' };

/** nginx again, so that the app is never what limits the rate. */
export function upstreamApp() {
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi']
    .map((name) => `${name}_temp_path /tmp;`)
    .join(' ');
  return {
    Dockerfile: 'FROM nginx:stable-alpine\nCOPY . /www\nEXPOSE 80\nCMD ["nginx", "-c", "/www/nginx.conf"]\n',
    'nginx.conf': `daemon off; user nginx; pid /tmp/pid; events { worker_connections 4096; }
      http { ${temporary} access_log off; keepalive_requests 10000000; sendfile on; open_file_cache max=10; root /www;
        server { listen 80; location = /large {} location / { return 200 "Hello world\\n"; } } }`,
    large: 'x'.repeat(100_000),
  };
}

const FORWARDED = `proxy_set_header Host $http_host; proxy_set_header X-Forwarded-For $remote_addr;
  proxy_set_header X-Forwarded-Port $server_port; proxy_set_header X-Forwarded-Proto $scheme; proxy_set_header X-Request-Start $msec;`;

/** Each listens on its own two ports. `tls` has the paths of a chain and a key. */
export function startRivals(address, tls) {
  const dir = mkdtempSync(join(tmpdir(), 'berth-rivals.'));
  chmodSync(dir, 0o777);
  const file = (name, text) => {
    writeFileSync(join(dir, name), text);
    return join(dir, name);
  };
  const nginx = (port, pool, settings) => {
    const config = `daemon off; pid ${dir}/${port}.pid; error_log stderr; worker_processes auto; events { worker_connections 8192; }
      http { ${['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path ${dir};`).join(' ')}
        keepalive_requests 1000000; ssl_protocols TLSv1.2 TLSv1.3; ssl_certificate ${tls.chainPath}; ssl_certificate_key ${tls.keyPath};
        upstream app { server ${address}:80; ${pool} }
        server { listen 127.0.0.1:${port}; listen 127.0.0.1:${port + 1} ssl; proxy_http_version 1.1; ${FORWARDED} ${settings}
          location / { proxy_pass http://app; } } }`;
    return { port, running: start('nginx', ['-c', file(`${port}.conf`, config)]) };
  };
  const tuned = (port, log) =>
    nginx(
      port,
      'keepalive 128; keepalive_requests 1000000;',
      `access_log ${log}; proxy_set_header Connection ""; proxy_buffering off; proxy_buffer_size 64k; proxy_buffers 8 64k;`,
    );
  const caddyfile = `{\nadmin off\nauto_https off\n}\nhttp://:18004 {\nbind 127.0.0.1\nreverse_proxy ${address}:80\n}
    https://:18005 {\nbind 127.0.0.1\ntls ${tls.chainPath} ${tls.keyPath}\nreverse_proxy ${address}:80\n}\n`;
  const [cert, key] = [tls.chainPath, tls.keyPath].map((path) => readFileSync(path, 'utf8'));
  const bare = `const http = require('http');
    const proxy = require('http-proxy').createProxyServer({ target: 'http://${address}:80', agent: new http.Agent({ keepAlive: true }) });
    const serve = (request, response) => proxy.web(request, response, () => response.destroy());
    http.createServer(serve).listen(18006, '127.0.0.1');
    require('https').createServer(${JSON.stringify({ cert, key })}, serve).listen(18007, '127.0.0.1');`;
  const rivals = {
    'static nginx': tuned(18_000, 'off'),
    'static nginx that logs': tuned(18_008, `${dir}/tuned.log combined buffer=32k flush=1s`),
    'Dokku-style nginx': nginx(
      18_002,
      '',
      `access_log ${dir}/access.log; proxy_set_header Connection $http_connection;`,
    ),
    Caddy: {
      port: 18_004,
      running: start('caddy', ['run', '--adapter', 'caddyfile', '--config', file('Caddyfile', caddyfile)], {
        env: { HOME: dir, XDG_CONFIG_HOME: dir, XDG_DATA_HOME: dir },
      }),
    },
    'bare http-proxy': {
      port: 18_006,
      running: start(process.execPath, ['--input-type=commonjs', '-'], { cwd: PROJECT, input: bare }),
    },
  };
  return {
    ports: Object.fromEntries(
      Object.entries(rivals).map(([name, { port }]) => [name, { http: port, https: port + 1 }]),
    ),
    async stop() {
      for (const { running } of Object.values(rivals)) running.child.kill();
      await Promise.all(Object.values(rivals).map(({ running }) => running.done));
      rmSync(dir, { recursive: true });
    },
  };
}
