import { PINS } from '../../model/pins.ts';
import type { BuildSettings } from '../plan.ts';
import { type Lines, runStage, titled, withoutPackages, writeFile } from '../recipe.ts';
import type { SiteMode } from './staticfile.ts';

const IMAGE = PINS.nginxImage.value;
const PORT = 8080;

// nginx runs unprivileged here, so everything that it writes is under /tmp.
const NGINX_CONF = `pid /tmp/nginx.pid;
error_log stderr;
events { worker_connections 4096; }
http {
  include /etc/nginx/mime.types;
  types { application/javascript mjs; application/manifest+json webmanifest; }
  default_type application/octet-stream;
  access_log /dev/stdout;
  client_body_temp_path /tmp/body;
  proxy_temp_path /tmp/proxy;
  fastcgi_temp_path /tmp/fastcgi;
  uwsgi_temp_path /tmp/uwsgi;
  scgi_temp_path /tmp/scgi;
  sendfile on;
  server_tokens off;
  absolute_redirect off;
  gzip on;
  gzip_vary on;
  gzip_types text/css text/plain application/javascript application/json image/svg+xml;
  server {
    listen ${PORT};
    root /site;
    add_header Cache-Control no-cache;
    error_page 404 /404.html;
    location ~ "/[.](?!well-known/)" { return 404; }
    include /routes.conf;
  }
}`;

// A missing script or style stays a 404, or a browser would take the page for it.
const ASSETS =
  'location ~ "[.](?:m?js|css|map|json|png|jpe?g|gif|svg|webp|ico|woff2?|txt|xml)$" { try_files $uri =404; }';

/** A command that writes routes.conf. `page` is shell text for the file that any unknown path of a single-page app gets. */
export function writeRoutes(mode: SiteMode, directory = '', page = 'index.html'): string {
  const routes =
    mode === 'pages'
      ? "'location / { try_files $uri $uri.html $uri/ =404; }'"
      : `'location / { try_files $uri $uri.html $uri/ /'${page}'; }' '${ASSETS}'`;
  return `echo ${routes} >${directory}/routes.conf`;
}

/** `copies` put the site in /site, and provide /routes.conf. */
export function nginxStage(settings: BuildSettings, copies: Lines): Lines {
  return [
    runStage(withoutPackages(settings), IMAGE),
    'USER root',
    titled('Configuring nginx', writeFile('/etc/nginx/nginx.conf', NGINX_CONF)),
    copies,
    'USER nginx',
    `EXPOSE ${PORT}`,
    'ENTRYPOINT []',
    'CMD ["nginx", "-e", "stderr", "-g", "daemon off;"]',
  ];
}
