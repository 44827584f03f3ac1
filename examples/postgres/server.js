import { createServer } from 'node:http';
import postgres from 'postgres';

const { DATABASE_URL, PORT } = process.env;
const sql = DATABASE_URL && postgres(DATABASE_URL, { onnotice() {} });
if (sql) await sql`CREATE TABLE IF NOT EXISTS visits (at timestamptz DEFAULT now())`;

async function answer({ method }) {
  if (!sql) return 'Hello. There is no database yet.\n';
  if (method === 'POST') await sql`INSERT INTO visits DEFAULT VALUES`;
  const [{ count }] = await sql`SELECT count(*) FROM visits`;
  return `Hello. Visits so far: ${count}\n`;
}

createServer((request, response) =>
  answer(request).then(
    (text) => response.end(text),
    (error) => {
      console.error(error);
      response.writeHead(500).end();
    },
  ),
).listen(PORT, () => console.log(`Listening on port ${PORT}`));
