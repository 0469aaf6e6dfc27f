import { expect, test } from 'vitest';
import { openProxiedDatabase } from '../../support/proxied-database.js';
import { bind, execute, oneShot, parse, sync } from '../../support/wire-client.js';

// Postgres folds this cast into a generic plan, under the settings of whoever runs it first.
const FOLDED = "SELECT 'abc'::bytea::text FROM units LIMIT 1";

const WAYS = {
  SET: { sql: 'SET bytea_output = escape' },
  'SET LOCAL': { sql: 'BEGIN; SET LOCAL bytea_output = escape' },
  'an uncommitted set_config': { sql: "BEGIN; SELECT set_config('bytea_output', 'escape', false)" },
  'a trusted function': { sql: 'BEGIN; SELECT escape_bytes()' },
  'a startup option': { sql: '', parameters: { options: '-c bytea_output=escape' } },
};

test.each(Object.keys(WAYS))("a setting made by %s is not folded into another client's plan", async (way) => {
  const { connect } = await openProxiedDatabase({
    sql: "CREATE FUNCTION escape_bytes() RETURNS text LANGUAGE sql RETURN set_config('bytea_output', 'escape', true)",
    functions: { trusted: ['escape_bytes'] },
  });
  const [baker, florist] = [await connect(), await connect('florist', WAYS[way].parameters)];
  for (const client of [baker, florist]) await client.exchange(parse('s', FOLDED), sync);
  async function expectRow(client, row) {
    for (let round = 0; round < 4; round += 1) {
      expect(await client.exchange(bind('s'), execute(), sync)).toContain(row);
      expect(await client.exchange(oneShot(FOLDED), sync)).toContain(row);
    }
  }
  await florist.ask(WAYS[way].sql);
  await expectRow(florist, 'row abc');
  await florist.ask('ROLLBACK');
  await expectRow(baker, 'row \\x616263');
});

test.each(['SET', 'BEGIN; SET LOCAL'])("a function's own plans do not carry a %s to another client", async (set) => {
  const { connect } = await openProxiedDatabase({
    sql: `CREATE FUNCTION printed() RETURNS text LANGUAGE plpgsql STABLE AS $$ BEGIN RETURN 'abc'::bytea::text; END $$;
      CREATE TABLE marks (tenant_id int, mark text);
      CREATE FUNCTION mark() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN NEW.mark = 'abc'::bytea::text; RETURN NEW; END $$;
      CREATE TRIGGER mark BEFORE INSERT ON marks FOR EACH ROW EXECUTE FUNCTION mark()`,
    functions: { trusted: ['printed'] },
  });
  const [baker, florist] = [await connect(), await connect('florist')];
  for (const sql of ['SELECT printed()', 'INSERT INTO marks (mark) VALUES (NULL) RETURNING mark']) {
    await florist.ask(`${set} bytea_output = escape`);
    expect(await florist.ask(sql)).toBe('abc');
    await florist.ask('COMMIT');
    expect(await baker.ask(sql)).toBe('\\x616263');
  }
});

test('clients that differ only in harmless settings share one prepared statement', async () => {
  const { connect } = await openProxiedDatabase({
    sql: `CREATE FUNCTION copies() RETURNS bigint LANGUAGE sql STABLE
      RETURN (SELECT count(*) FROM pg_prepared_statements WHERE statement LIKE '%abc%')`,
    functions: { trusted: ['copies'] },
  });
  const [baker, florist] = [await connect(), await connect('florist', { application_name: 'till' })];
  await florist.ask("SET lock_timeout = '1s'");
  for (const client of [baker, florist]) await client.exchange(parse('s', FOLDED), bind('s'), execute(), sync);
  expect(await baker.ask('SELECT copies()')).toBe('1');
});
