import { describe, expect, test } from 'vitest';
import { useProxiedDatabase } from '../../support/proxied-database.js';

const sql = `
  CREATE TABLE people (tenant_id int NOT NULL, id int, code text UNIQUE, name varchar, mail text, data jsonb, gone bool,
    kind text, slug text, visits int DEFAULT 0, PRIMARY KEY (tenant_id, id) INCLUDE (name));
  CREATE UNIQUE INDEX ON people (tenant_id, lower(name)) WHERE NOT gone;
  CREATE UNIQUE INDEX ON people (upper(name));
  CREATE UNIQUE INDEX ON people (mail);
  CREATE UNIQUE INDEX ON people (tenant_id, mail COLLATE "C");
  CREATE UNIQUE INDEX ON people (tenant_id, mail text_pattern_ops);
  CREATE UNIQUE INDEX ON people ((data->>'a'));
  CREATE UNIQUE INDEX ON people (tenant_id, (data->>'é'));
  CREATE UNIQUE INDEX ON people (slug) WHERE kind = 'site';
  CREATE UNIQUE INDEX ON people (tenant_id, slug) WHERE kind IN ('page', 'post');
  INSERT INTO people VALUES (1, 1, 'c', 'Al', 'm', '{"a": 1, "é": 2}', false, 'page', 's'), (2, 1, 'd', 'Bo', 'n', '{"é": 2}', false, 'page', 's');
  CREATE VIEW shown AS SELECT tenant_id AS org, id AS number, visits FROM people;
  CREATE VIEW bare AS SELECT id AS number, visits FROM people;
  CREATE TABLE hits (tenant_id int NOT NULL, id int, visits int, PRIMARY KEY (tenant_id, id)) PARTITION BY RANGE (id);
  CREATE TABLE early_hits PARTITION OF hits DEFAULT;
  INSERT INTO hits VALUES (1, 1, 0), (2, 1, 0);
  CREATE TABLE tenant_tailor.hits AS SELECT 3 AS tenant_id, 1 AS id, 0 AS visits;
  ALTER TABLE tenant_tailor.hits ADD PRIMARY KEY (tenant_id, id), ALTER tenant_id SET DEFAULT 3;`;

const AL = `people (id, code, name, mail, data, gone, kind, slug) VALUES (1, 'c', 'Al', 'm', '{"a": 1, "é": 2}', false, 'page', 's')`;

describe.each([false, true])('a conflict target, with hide_tenant_column: %s', (hide_tenant_column) => {
  const proxied = useProxiedDatabase({ sql, hide_tenant_column });
  const upsert = async (client, rows, target) =>
    client.ask(`INSERT INTO ${rows} ON CONFLICT ${target} DO UPDATE SET visits = 7 RETURNING visits`);

  test.each([
    [AL, '(id)'],
    [AL, '(code)'],
    [AL, '(lower(name)) WHERE NOT gone'],
    [AL, '(upper(name))'],
    [AL, '(mail)'],
    [AL, '(mail COLLATE "C")'],
    [AL, '(mail varchar_pattern_ops)'],
    [AL, "((data->>'a'))"],
    [AL, "((data->>'é'))"],
    [AL, "(slug) WHERE kind IN ('page', 'post')"],
    [AL, "(slug) WHERE kind = 'page'"],
    ['shown (number) VALUES (1)', '(number)'],
    ['bare VALUES (1)', '(number)'],
    ['hits (id) VALUES (1)', '(id)'],
    ['early_hits (id) VALUES (1)', '(id)'],
  ])("finds the tenant's row: %s %s", async (rows, target) => {
    expect(await upsert(await proxied.connect(), rows, target)).toEqual('7');
    const others = 'SELECT visits FROM people WHERE tenant_id = 2 UNION SELECT visits FROM hits WHERE tenant_id = 2';
    expect((await proxied.database.owner.query(others)).rows).toEqual([{ visits: 0 }]);
  });

  test("is widened in a tenant's own schema", async () => {
    expect(await upsert(await proxied.connect('tailor'), 'hits (id) VALUES (1)', '(id)')).toEqual('7');
  });

  test('follows the keys at once when they change', async () => {
    const [client, { owner }] = [await proxied.connect(), proxied.database];
    await owner.query('CREATE TABLE tallies AS SELECT 1 AS tenant_id, 1 AS id, 0 AS visits');
    const tally = () => upsert(client, 'tallies (id) VALUES (1)', '(id)');
    expect(await tally()).toBe('ERROR 42P10');
    for (const key of ['tenant_id, id', 'id', 'tenant_id, id']) {
      await owner.query(`DROP INDEX IF EXISTS tally; CREATE UNIQUE INDEX tally ON tallies (${key})`);
      expect(await tally()).toEqual('7');
    }
  });
});
