import { describe, expect, test } from 'vitest';
import { policyFor } from '../../../src/isolation/system/policies.js';
import { script, useCrowdedCatalog } from '../../support/crowded-catalog.js';

const crowded = useCrowdedCatalog();
const { rows } = crowded;

const failure = (sql, client?) =>
  rows(sql, undefined, client).then(
    (result) => ({ result }),
    ({ code, message }) => ({ code, message }),
  );

async function systemRelations() {
  const { rows: found } = await crowded.database.owner.query(`
    SELECT relnamespace::regnamespace::text AS schema, relname AS name, has_table_privilege(oid, 'SELECT') AS readable
    FROM pg_class WHERE relkind IN ('r', 'v') AND relnamespace::regnamespace::text IN ('pg_catalog', 'information_schema')`);
  return found;
}

test('every system relation of this server has a policy', async () => {
  expect((await systemRelations()).filter((relation) => !policyFor(relation))).toEqual([]);
});

test("no system relation shows the name or the oid of another's object", async () => {
  for (const relation of await systemRelations()) {
    const sql = `TABLE ${relation.schema}.${relation.name}`;
    if (policyFor(relation) === 'refused') expect(await failure(sql), sql).toMatchObject({ code: '42501' });
    else if (relation.readable) {
      const { fields, rows: found } = await crowded.oak.query({ text: sql, rowMode: 'array' });
      expect(JSON.stringify(found).match(/.{0,40}(secret_|_secret|"secret").{0,40}/)?.[0], sql).toBeUndefined();
      const oids = found.flatMap((row) => row.filter((_, at) => fields[at].dataTypeID === 26));
      const concealed = await crowded.database.owner.query(
        `SELECT oid FROM pg_class WHERE relnamespace = $1 AND oid = ANY ($2)
        UNION SELECT oid FROM pg_type WHERE typnamespace = $1 AND oid = ANY ($2)`,
        [crowded.firstSecret, oids],
      );
      expect(concealed.rows, sql).toEqual([]);
    }
  }
}, 60_000);

test('a tenant lists its own schema and the shared ones', async () => {
  const sql = `SELECT nspname FROM pg_namespace n(o, nspname) WHERE nspname !~ '^(pg_c|inf)' ORDER BY 1`;
  expect((await rows(sql)).flat()).toEqual(['pg_toast', 'public', 'tenant_oak']);
  expect((await rows(sql, [], crowded.elm)).flat()).toEqual(['pg_toast', 'public']);
  expect(await rows('SELECT datname FROM pg_database')).toEqual([[crowded.database.name]]);
});

test.each(
  script(`g::regclass::text; g::regtype; CAST(g AS regproc); g::text::regnamespace; (ARRAY[g])::regclass[]::text;
    format_type(g, NULL); pg_get_viewdef(g); pg_get_indexdef(g); pg_get_constraintdef(g); pg_get_triggerdef(g);
    pg_get_functiondef(g); pg_get_ruledef(g); pg_get_statisticsobjdef(g); obj_description(g);
    obj_description(g, 'pg_trigger'); col_description(g, 0); pg_table_is_visible(g); pg_type_is_visible(g);
    has_table_privilege(g, 'select'); has_schema_privilege(g, 'usage'); pg_relation_size(g); to_regclass(g::text);
    oidvectortypes(g::text::oidvector); pg_is_other_temp_schema(g)`).flatMap((line) => line.split('; ')),
)('counting through oids finds nothing: %s', async (call) => {
  const { rows: objects } = await crowded.database.owner.query(
    `SELECT objid FROM pg_depend WHERE objid >= $1 AND pg_describe_object(classid, objid, 0) ~ 'secret' UNION SELECT $1`,
    [crowded.firstSecret],
  );
  const found = await rows(`SELECT DISTINCT ${call} FROM unnest($1::oid[]) g`, [objects.map(({ objid }) => objid)]);
  expect(found).toEqual(await rows(`SELECT ${call} FROM unnest('{4000000000}'::oid[]) g`));
});

test.each(
  script(`SELECT 'tenant_secret.secret_bills'::regclass;
    SELECT ('tenant_' || 'secret.secret_bills')::regclass;
    SELECT '"tenant_secret" . secret_state'::regtype;
    SELECT 'tenant_secret.secret_state(5)'::regtype;
    SELECT 'tenant_secret.secret_sum'::regproc;
    SELECT 'pg_catalog.abs(tenant_secret.secret_state)'::regprocedure;
    SELECT 'tenant_secret'::regnamespace;
    SELECT '{tenant_secret.secret_bills}'::regclass[];
    SELECT to_regclass('tenant_secret.secret_bills'), to_regtype('tenant_secret.secret_state'), to_regnamespace('tenant_secret');
    SELECT has_table_privilege('tenant_secret.secret_bills', 'select');
    SELECT has_schema_privilege('owner', 'tenant_secret', 'usage');
    SELECT pg_get_serial_sequence('tenant_secret.secret_bills', 'id');
    SELECT pg_get_viewdef('tenant_secret.secret_view');
    SELECT pg_table_size('tenant_secret.secret_bills');
    SELECT nextval('tenant_' || 'secret.secret_bills_id_seq');
    SELECT setval('tenant_' || 'secret.secret_bills_id_seq', 9)`),
)('what is concealed answers as what is missing: %s', async (sql) => {
  const missing = JSON.stringify(await failure(sql.replaceAll('secret', 'absent')));
  expect(JSON.stringify(await failure(sql))).toBe(missing.replaceAll('absent', 'secret'));
  expect(missing).toMatch(/does not exist|null/);
});

test.each(
  script(`SELECT COALESCE(NULL::regclass, 16400);
    SELECT 'pg_class'::regclass UNION SELECT 16400;
    VALUES (pg_typeof(1)), (16400);
    SELECT CASE WHEN false THEN typinput ELSE 16400 END FROM pg_type;
    SELECT ARRAY[t, 16400] FROM (SELECT * FROM (SELECT to_regclass('plots') AS t) a) b;
    WITH c(t) AS (SELECT 1::regclass) SELECT t FROM c FULL JOIN (SELECT 16400 AS t) n USING (t);
    SELECT array_append(array_agg(oid::regclass), 16400) FROM pg_class;
    SELECT COALESCE(NULL::regclass::anyelement, 16400);
    SELECT lag(1::regclass, 1, 16400) OVER ();
    SELECT json_populate_record(t, '{"typinput": 16400}') FROM pg_type t;
    SELECT 1::regclass IN ('tenant_secret.secret_bills', 'plots');
    SELECT 1::regclass || ARRAY[16400]`),
)('a number or a name cannot borrow the type of an identifier: %s', async (sql) =>
  expect(await failure(sql)).toMatchObject({ code: '0A000', message: expect.stringContaining('combined') }),
);

test("for a schema tenant, a string's public.x is its own x", async () =>
  expect(await rows(`SELECT 'public.oak_bills'::regclass, $1::regclass`, ['public.plots'])).toEqual([
    ['oak_bills', 'plots'],
  ]));

test("statistics and sizes are told only of the tenant's own relations", async () => {
  const where = `WHERE relname IN ('plots', 'oak_bills') ORDER BY relname`;
  expect(await rows(`SELECT reltuples, pg_table_size(oid) > 0 FROM pg_class ${where}`)).toEqual([
    [1, true],
    [-1, null],
  ]);
  expect(await rows(`SELECT to_json(c) ->> 'reltuples' FROM pg_class c ${where}`)).toEqual([['1'], ['-1']]);
  expect(
    await rows(`SELECT relname FROM pg_class JOIN (SELECT 50::real AS reltuples) r USING (reltuples) ${where}`),
  ).toEqual([]);
  expect(await rows(`SELECT c.to_json ->> 'reltuples' FROM pg_class c ${where}`)).toEqual([['1'], ['-1']]);
  expect(await rows(`SELECT last_value FROM pg_sequences WHERE sequencename = 'plots_id_seq'`)).toEqual([[null]]);
  expect(await rows('SELECT count(*)::int, pg_database_size(current_database()) FROM pg_stats')).toEqual([[0, null]]);
});

test('pg_settings gives the settings that the proxy holds', async () => {
  const client = await crowded.proxy.connect('elm');
  await client.query(`SET statement_timeout = '2s'`);
  expect(await rows(`SELECT setting FROM pg_settings WHERE name = 'statement_timeout'`, [], client)).toEqual([
    ['2000'],
  ]);
});

test.each(
  script(`UPDATE pg_settings SET setting = 'x';
    DELETE FROM pg_description;
    SELECT FROM pg_am FOR UPDATE;
    SELECT FROM (TABLE pg_class) c FOR SHARE OF c`),
)('a system relation is not written or locked: %s', async (sql) =>
  expect((await failure(sql)).message).toContain('system catalog'),
);

describe('sequences', () => {
  test('a computed name is drawn from, set and read back', async () => {
    const name = `pg_get_serial_sequence('oak_bills', 'id')`;
    await rows('BEGIN');
    expect(
      await rows(`SELECT setval(${name}, 40), nextval($1), currval(${name}), lastval()`, ['oak_bills_id_seq']),
    ).toEqual([['40', '41', '41', '41']]);
    await rows('COMMIT');
  });

  test.each([
    `SELECT setval('plots_id_seq', 1)`,
    `SELECT setval(pg_get_serial_sequence('plots', 'id'), 1)`,
    `SELECT nextval('vault' || '_seq')`,
  ])('%s is denied', async (sql) => {
    for (const client of [crowded.oak, crowded.elm])
      expect(await failure(sql, client)).toMatchObject({ code: '42501' });
  });

  test("lastval is not the previous client's", async () => {
    await rows(`SELECT nextval('plots_id_seq')`);
    expect(await failure('SELECT lastval()', crowded.elm)).toMatchObject({ code: '55000' });
  });
});

test("the statistics views list shared tables, and count only for the tenant's own", async () => {
  await crowded.database.owner.query('ANALYZE plots, tenant_oak.oak_bills');
  const sql = `SELECT relname, last_analyze IS NOT NULL, analyze_count > 0 FROM pg_stat_user_tables
    WHERE relname IN ('plots', 'oak_bills', 'secret_bills') ORDER BY 1`;
  await expect
    .poll(() => rows(sql))
    .toEqual([
      ['oak_bills', true, true],
      ['plots', false, false],
    ]);
  expect(await rows(`SELECT idx_scan FROM pg_stat_user_indexes WHERE indexrelname = 'plots_pkey'`)).toEqual([['0']]);
});
