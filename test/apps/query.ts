import pg from 'pg';

/** The first column, on a connection of its own. */
export async function query(url, text, values = []) {
  const client = new pg.Client(url).on('error', () => {});
  await client.connect();
  try {
    return (await client.query({ text, values, rowMode: 'array' })).rows.map(([value]) => value);
  } finally {
    await client.end();
  }
}
