import type { Project, SourceTree } from '../plan.ts';
import { titled, writeFile } from '../recipe.ts';
import { findFiles, readLoosely } from '../source-files.ts';
import { GUNICORN, type Server } from './frameworks.ts';
import { VENV } from './installers.ts';

// Django serves its static files only under runserver. This is the same handler, around the app's own.
const STATIC_FILES = `from importlib import import_module

def around(module, name):
    app = getattr(import_module(module), name)
    from django.conf import settings
    from django.contrib.staticfiles.handlers import StaticFilesHandler
    from django.http import Http404
    from django.views.static import serve

    class Handler(StaticFilesHandler):
        def serve(self, request):
            try:
                if settings.STATIC_ROOT:
                    return serve(request, self.file_path(request.path), settings.STATIC_ROOT)
            except Http404:
                pass
            return super().serve(request)

    if not settings.STATIC_URL or settings.STATIC_URL == "/":
        return app
    return Handler(app)`;

const COLLECT = 'python manage.py collectstatic --noinput';

export function django({ tree, procfile }: Project): Server | undefined {
  if (!tree.hasFile('manage.py')) return undefined;
  const settings = settingsOf(tree);
  const declared = /^WSGI_APPLICATION *= *["']([\w.]+)\.(\w+)["']/m.exec(settings);
  const beside = findFiles(tree, /^wsgi\.py$/).find((path) => /^[\w/]+\.py$/.test(path));
  const module = declared?.[1] ?? beside?.slice(0, -3).replaceAll('/', '.');
  if (!module || !(declared || /django/i.test(readLoosely(tree, 'manage.py')))) return undefined;
  const name = declared?.[2] ?? 'application';
  const servesNoFiles = settings.includes('django.contrib.staticfiles') && !/whitenoise/i.test(settings);
  const target = servesNoFiles ? `'berth_static:around("${module}", "${name}")'` : `${module}:${name}`;
  // With SQLite the database is in the container, so migrating in one of its own would be lost.
  const migrate = procfile.has('release') ? '' : 'python manage.py migrate --noinput && ';
  return {
    framework: 'Django',
    needs: 'gunicorn',
    command: `${migrate}${GUNICORN} ${target}`,
    setUp:
      servesNoFiles &&
      titled(
        'Adding a handler for static files',
        writeFile(`"$(echo ${VENV}/lib/python*/site-packages)/berth_static.py"`, STATIC_FILES),
      ),
    prepare: collectCommand(settings),
    // A key that is made at start would differ between processes.
    traits: {
      concurrency: /get_random_secret_key|token_(?:hex|urlsafe)|urandom/.test(settings)
        ? 'threads'
        : 'processes',
      needsWholeUploads: true,
    },
    warnings:
      /^ALLOWED_HOSTS *= *\[\s*\]/m.test(settings) && settings.split('ALLOWED_HOSTS').length === 2
        ? [
            'ALLOWED_HOSTS is empty, so Django will answer 400 to most hostnames. Add the domains of this app to it.',
          ]
        : [],
  };
}

/** Where STATIC_ROOT depends on a condition, Django is asked. Settings that were written for Heroku look for DYNO. */
function collectCommand(settings: string): string | undefined {
  if (!/^[^#\n]*\bSTATIC_ROOT\b/m.test(settings)) return undefined;
  const command = /^STATIC_ROOT *=/m.test(settings)
    ? COLLECT
    : `{ export DYNO=build; if python manage.py diffsettings | grep '^STATIC_ROOT = ' >/dev/null; then ${COLLECT}; else echo "STATIC_ROOT is not set, so nothing is collected."; fi; }`;
  return `[ "$\{DISABLE_COLLECTSTATIC:-0}" != 0 ] || ${command}`;
}

function settingsOf(tree: SourceTree): string {
  const files = findFiles(tree, /\.py$/).filter((path) => /(?:^|\/)settings(?:\w*\.py$|\/)/.test(path));
  return files.map((path) => readLoosely(tree, path)).join('\n');
}
