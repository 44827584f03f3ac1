// A storage directory with all sorts of files in it, and a record of it that coreutils take.
import { run, succeed } from '../processes.ts';

const BUILD = String.raw`cd "$1"; mkdir -p kept; cd kept
mkdir -p empty 'deep/er still' closed; echo one >plain; echo two >$'new\nline'; echo three >$'not utf-8 \xff'; echo four >-dash; : >nothing
ln plain deep/hard; ln -s ../plain deep/soft; ln -s /nowhere dangling; mkfifo pipe
head -c 300000 /dev/urandom >closed/secret; truncate -s 40M sparse; echo end >>sparse
sqlite3 app.db 'PRAGMA journal_mode = WAL; CREATE TABLE notes AS SELECT 1 AS n' >/dev/null
chown -R 1234:1234 closed; chmod 700 closed; chmod 600 closed/secret; chmod 755 plain; touch -d 2001-02-03 plain nothing`;

// A copy of a SQLite file has the same rows, in other bytes.
const RECORD = String.raw`cd "$1/kept"; export LC_ALL=C
find . ! -name 'app.db*' -printf '%y %m %U:%G %l %p' \( -type f -printf ' %n %s %TY-%Tm-%Td %TH:%TM' -o -true \) -printf '\n' | sort | cat -v
find . -type f ! -name 'app.db*' -exec sha256sum {} + | sort | cat -v
sqlite3 'file:app.db?immutable=1' .dump; echo sparse: $(( $(stat -c %b sparse) < 10000 ))`;

const inDirectory = (script, directory) => succeed(run('bash', ['-ec', script, '-', directory]));

export const fillStorage = (directory) => inDirectory(BUILD, directory);
export const recordOfStorage = (directory) => inDirectory(RECORD, directory);
