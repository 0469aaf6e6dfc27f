import { expect, onTestFinished, test } from 'vitest';
import { parseConfig } from '../../src/config/load-config.js';
import { adopt } from '../../src/lifecycle/adopt/adopt.js';
import { undoAdoption } from '../../src/lifecycle/adopt/undo.js';
import { createDatabase } from '../support/postgres.js';

const TABLES = `
  CREATE TYPE mood AS ENUM ('fine');
  CREATE TABLE counts (key text PRIMARY KEY, n int DEFAULT 1);
  CREATE TABLE history (LIKE counts);
  CREATE TABLE totals (LIKE counts INCLUDING ALL);
  CREATE TABLE visits (key text);`;
const upsert = (table, key) => `INSERT INTO ${table} AS c VALUES (${key}) ON CONFLICT ( key) DO UPDATE SET n = c.n + 1`;
const plpgsql = (name, result, body) =>
  `CREATE FUNCTION ${name}() RETURNS ${result} LANGUAGE plpgsql AS $$ ${body} $$;`;

async function open(sql) {
  const database = await createDatabase(TABLES + sql);
  onTestFinished(() => database.drop());
  const { url, owner } = database;
  const config = parseConfig({
    databases: { main: { url } },
    tables: { totals: 'global' },
    tenants: { one: { id: 1 } },
    logins: { one: { tenant: 'one', password: 'pw' } },
  });
  const rows = async (text) => (await owner.query({ text, rowMode: 'array' })).rows;
  return {
    rows,
    adopt: () => adopt(config, 'one', {}),
    undo: () => undoAdoption(url, config.rules, {}),
    definitions: () =>
      rows(`SELECT pg_get_functiondef(oid) FROM pg_proc WHERE pronamespace = 'public'::regnamespace
        UNION SELECT definition FROM pg_rules ORDER BY 1`),
  };
}

test('mends the upserts in each kind of body, and takes that back', async () => {
  const { rows, adopt, undo, definitions } = await open(`
    CREATE FUNCTION quoted() RETURNS void LANGUAGE sql AS $$ /* é ON CONFLICT (key) */ ${upsert('counts', "'quoted'")};
      ${upsert('totals', "'$function$'")} $$;
    CREATE FUNCTION parsed() RETURNS void BEGIN ATOMIC ${upsert('counts', "'parsed'")};
      SELECT n FROM counts GROUP BY key; END;
    CREATE PROCEDURE looped() LANGUAGE plpgsql SET search_path = public AS $$ DECLARE m mood; i int; BEGIN
      FOR i IN WITH made AS (${upsert('counts', "'looped'")} RETURNING n) SELECT n FROM made LOOP
        ${upsert('public.counts', "'into'")} RETURNING 'fine', n INTO STRICT m, i;
      END LOOP; END $$;
    ${plpgsql('triggered', 'trigger', `BEGIN ${upsert('counts', 'NEW.key')}; RETURN NULL; END`)}
    CREATE TRIGGER triggered AFTER INSERT ON visits FOR EACH ROW EXECUTE FUNCTION triggered();
    ${plpgsql('copied', 'trigger', 'BEGIN INSERT INTO history SELECT NEW.*; RETURN NULL; END')}
    CREATE TRIGGER copied AFTER INSERT ON counts FOR EACH ROW EXECUTE FUNCTION copied();
    CREATE RULE ruled AS ON DELETE TO visits DO ALSO ${upsert('counts', "'ruled'")};`);
  const before = await definitions();
  expect((await adopt()).warnings).toEqual([]);
  for (const id of [1, 2, 2]) {
    await rows(`SET partywall.tenant_id = ${id}; SELECT quoted(), parsed(); CALL looped();
      INSERT INTO visits VALUES ('triggered'); DELETE FROM visits`);
  }
  expect(await rows('SELECT tenant_id::int, n, count(*)::int FROM counts GROUP BY 1, 2 ORDER BY 1')).toEqual([
    [1, 1, 6],
    [2, 2, 6],
  ]);
  await rows('TRUNCATE counts, history');
  await undo();
  expect(await definitions()).toEqual(before);
});

test('names all that it would break, and changes nothing', async () => {
  const broken = {
    built: [
      'void',
      `BEGIN EXECUTE format('INSERT INTO %I VALUES (%L) ON ' || 'CONFLICT (key) DO NOTHING', 'counts', 1); END`,
    ],
    grouped: ['void', 'BEGIN PERFORM c.n FROM counts c GROUP BY c.key; END'],
    starred: ['void', 'BEGIN INSERT INTO totals SELECT * FROM counts; END'],
    listed: ['void', 'BEGIN INSERT INTO history (key, n) TABLE counts; END'],
    fixed: ['TABLE (key text, n int)', 'BEGIN RETURN QUERY SELECT * FROM counts; END'],
    short: ['SETOF counts', 'BEGIN RETURN QUERY SELECT key, n FROM counts; END'],
    audited: ['trigger', 'BEGIN INSERT INTO totals VALUES (NEW.*); RETURN NULL; END'],
  };
  const { rows, adopt } = await open(`
    ${Object.entries(broken)
      .map(([name, [result, body]]) => plpgsql(name, result, body))
      .join('')}
    ${plpgsql('whole', 'SETOF counts', 'BEGIN RETURN QUERY SELECT * FROM counts; END')}
    ${plpgsql('summed', 'void', 'BEGIN PERFORM key, sum(n) FROM counts GROUP BY key; END')}
    CREATE TRIGGER audited AFTER INSERT ON counts FOR EACH ROW EXECUTE FUNCTION audited();`);
  const { message } = await adopt().catch((error) => error);
  expect([...message.matchAll(/^function public\.(\w+)/gm)].map(([, name]) => name)).toEqual(
    Object.keys(broken).sort(),
  );
  expect(await rows("SELECT FROM pg_attribute WHERE attname = 'tenant_id' AND attrelid = 'counts'::regclass")).toEqual(
    [],
  );
});
