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

/** For a tool that keeps a schema of its own: a schema tenant can make no other, so the tool is told to use that one. */
export async function schemaFor(url, usual) {
  const [current] = await query(url, 'SELECT current_schema()');
  return current === 'public' ? usual : current;
}
