import type { Traits } from '../../model/traits.ts';
import type { Lines } from '../recipe.ts';

export const GUNICORN = 'exec gunicorn --bind 0.0.0.0:$PORT';
// Only Berth's proxy can reach the container, so its headers can be trusted.
const UVICORN = "exec uvicorn --host 0.0.0.0 --port $PORT --forwarded-allow-ips '*'";

/** How to build and start a Python app. */
export interface Server {
  /** Such as "Django". */
  framework?: string;
  command: string;
  /** The package that `command` needs. */
  needs?: 'gunicorn' | 'uvicorn' | undefined;
  /** Steps that `command` needs, and that do not depend on the source. */
  setUp?: Lines;
  /** A build step. */
  prepare?: string | undefined;
  env?: string | undefined;
  traits?: Traits | undefined;
  warnings?: string[];
}

/** Where an app is found. */
export interface Entry {
  file: string;
  module: string;
  /** The variable that holds the app, or the function that makes it. */
  name: string;
  isFactory: boolean;
}

export interface Framework {
  name: string;
  /** What a file has that holds such an app. Its first group is the app's variable. */
  app: RegExp;
  /** What a file has that may get the app from a factory. */
  imports?: RegExp;
  start(entry: Entry): string;
  /** The package that `start` needs. */
  needs?: 'gunicorn' | 'uvicorn';
  /** `NAME=value` pairs for the server. */
  env?: string;
  traits?: Traits;
}

const madeBy = (maker: string): RegExp =>
  new RegExp(`^(\\w+)(?: *, *\\w+| *: *[\\w.]+)*? *= *(?:\\w+\\.)?${maker}\\(`, 'm');

const WSGI = {
  needs: 'gunicorn',
  start: ({ module, name, isFactory }: Entry): string =>
    `${GUNICORN} '${module}:${name}${isFactory ? '()' : ''}'`,
  traits: { concurrency: 'threads', needsWholeUploads: true },
} as const;

const ASGI = {
  needs: 'uvicorn',
  start: ({ module, name, isFactory }: Entry): string =>
    `${UVICORN} ${isFactory ? '--factory ' : ''}${module}:${name}`,
} as const;

/** The first row that fits a file is used. Django has a project of its own, and not one file: see django.ts. */
export const FRAMEWORKS: Framework[] = [
  { ...WSGI, name: 'Flask', app: madeBy('Flask'), imports: /^from flask import .*\bFlask\b/m },
  { ...ASGI, name: 'FastAPI', app: madeBy('FastAPI'), imports: /^from fastapi import .*\bFastAPI\b/m },
  { ...ASGI, name: 'Starlette', app: madeBy('Starlette') },
  { ...ASGI, name: 'Quart', app: madeBy('Quart') },
  { ...ASGI, name: 'Litestar', app: madeBy('Litestar') },
  { ...ASGI, name: 'FastHTML', app: madeBy('(?:fast_app|FastHTML)') },
  { ...WSGI, name: 'Dash', app: /^(\w+) *= *app\.server *$/m },
  {
    name: 'Streamlit',
    app: /^(?:import|from) (streamlit)\b/m,
    start: ({ file }) => `exec streamlit run ${file} --server.port $PORT --server.address 0.0.0.0`,
    env: 'STREAMLIT_SERVER_HEADLESS=true STREAMLIT_SERVER_FILE_WATCHER_TYPE=none',
  },
  {
    name: 'Gradio',
    app: /^(?:import|from) (gradio)\b/m,
    start: ({ file }) => `GRADIO_SERVER_PORT=$PORT exec python ${file}`,
    env: 'GRADIO_SERVER_NAME=0.0.0.0',
  },
];
