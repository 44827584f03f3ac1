const SUM = ['/api/sum', '"sum":42'];
const STYLE = 'h1 { color: teal }\n';

const installing = (tool) =>
  `python -m venv /tmp/tools && /tmp/tools/bin/pip install --quiet ${tool} && PATH=/tmp/tools/bin:$PATH`;

const DJANGO = {
  madeWith: 'django-admin 6.1.3',
  generate: `${installing('django==6.1.3')} && mkdir app && django-admin startproject mysite app`,
  page: 'Hello Django',
  changes: 'mysite/urls.py',
  deepLink: ['/admin/login/', 'Django administration'],
};
const djangoViews = (text) => `${text}
from django.contrib.auth.models import User
from django.db import connection
from django.http import HttpResponse

urlpatterns += [
    path('', lambda request: HttpResponse('Hello Django')),
    path('users', lambda request: HttpResponse(f'{User.objects.count()} users in {connection.vendor}')),
]
`;

export const PYTHON = [
  {
    name: 'django',
    ...DJANGO,
    files: { 'requirements.txt': 'Django==6.1.3\n', 'mysite/urls.py': djangoViews },
    cure: {
      said: /answers 400[\s\S]*ALLOWED_HOSTS/,
      files: {
        'mysite/settings.py': (text) =>
          text.replace('ALLOWED_HOSTS = []', "ALLOWED_HOSTS = ['django.berth.test']"),
      },
    },
  },
  {
    name: 'django-production',
    ...DJANGO,
    usesPostgres: true,
    route: ['/users', '0 users in postgresql'],
    files: {
      'requirements.txt': 'Django==6.1.3\ndj-database-url==3.1.2\npsycopg[binary]==3.3.9\ngunicorn==27.0.1\n',
      'mysite/urls.py': djangoViews,
      'mysite/settings.py': (text) => `${text}
import os
import dj_database_url

if 'DATABASE_URL' in os.environ:
    DEBUG = False
    ALLOWED_HOSTS = ['.berth.test']
    DATABASES = {'default': dj_database_url.config(ssl_require=True)}
    STATIC_ROOT = BASE_DIR / 'staticfiles'
    STORAGES = {'staticfiles': {'BACKEND': 'django.contrib.staticfiles.storage.ManifestStaticFilesStorage'}}
`,
    },
  },
  {
    name: 'flask',
    madeWith: 'its docs',
    usesPostgres: true,
    page: 'Hello Flask',
    changes: 'templates/index.html',
    route: SUM,
    files: {
      'requirements.txt': 'Flask==3.1.3\nFlask-SQLAlchemy==3.1.1\npsycopg2-binary\n',
      'static/site.css': STYLE,
      'templates/index.html': `<link rel="stylesheet" href="{{ url_for('static', filename='site.css') }}"><h1>Hello Flask</h1>\n`,
      'app.py': `import os
from flask import Flask, render_template
from flask_sqlalchemy import SQLAlchemy

app = Flask(__name__)
app.config['SQLALCHEMY_DATABASE_URI'] = os.environ['DATABASE_URL']
db = SQLAlchemy(app)

@app.get('/')
def index():
    return render_template('index.html')

@app.get('/api/sum')
def total():
    return {'sum': db.session.scalar(db.text('SELECT 40 + 2'))}
`,
    },
  },
  {
    name: 'fastapi',
    madeWith: 'uv init, and its docs',
    generate: `${installing("'uv<1'")} && uv init --no-package --vcs none app && cd app && uv add --no-sync 'fastapi[standard]==0.163.2'`,
    page: 'Hello FastAPI',
    changes: 'main.py',
    route: SUM,
    asset: '/static/site.css',
    files: {
      'static/site.css': STYLE,
      'main.py': `from fastapi import FastAPI
from fastapi.staticfiles import StaticFiles

app = FastAPI()
app.mount('/static', StaticFiles(directory='static'))

@app.get('/')
def index():
    return 'Hello FastAPI'

@app.get('/api/sum')
def total():
    return {'sum': 40 + 2}
`,
    },
  },
  {
    name: 'streamlit',
    madeWith: 'streamlit 1.67.0 init',
    generate: `${installing('streamlit==1.67.0')} && echo n | streamlit init app`,
    page: 'My new app',
    changes: 'streamlit_app.py',
    deepLink: ['/about', 'About us'],
    files: { 'pages/about.py': "import streamlit as st\n\nst.title('About us')\n" },
  },
  {
    name: 'fasthtml',
    madeWith: 'its docs',
    page: 'Hello FastHTML',
    changes: 'main.py',
    deepLink: ['/about', 'About us'],
    asset: '/site.css',
    files: {
      'requirements.txt': 'python-fasthtml==0.14.14\n',
      'site.css': STYLE,
      'main.py': `from fasthtml.common import *

app, rt = fast_app()

@rt('/')
def index():
    return P('Hello FastHTML')

@rt('/about')
def about():
    return P('About us')

serve()
`,
    },
  },
].map((recipe) => ({ image: 'python:3.13-slim', ...recipe }));
