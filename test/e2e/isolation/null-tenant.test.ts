import { serialize } from 'pg-protocol';
import { afterEach, describe, expect, test } from 'vitest';
import { createCopyFilter } from '../../../src/isolation/copy/copy-filter.js';
import { useProxiedDatabase } from '../../support/proxied-database.js';
import { query } from '../../support/wire-client.js';

describe('a NULL for the tenant column', () => {
  const proxied = useProxiedDatabase({
    sql: `CREATE TABLE notes (id int, tenant_id int, UNIQUE (tenant_id, id)); CREATE TABLE labels (LIKE notes INCLUDING ALL);
      CREATE VIEW note_view AS TABLE notes; CREATE VIEW label_view AS TABLE labels`,
    tables: { labels: { column: 'tenant_id', shared: true } },
  });
  const stored = async (table) =>
    (await proxied.database.owner.query(`SELECT DISTINCT tenant_id FROM ${table}`)).rows.map((row) => row.tenant_id);
  afterEach(() => proxied.database.owner.query('DELETE FROM notes; DELETE FROM labels'));

  test.for([
    ['INSERT INTO THEMs VALUES (1, NULL), (2, 1), (3, NULL::int), (4, NULL::numeric)'],
    ['INSERT INTO THEMs VALUES (1, $1), (2, $2::int)', [null, null]],
    ['INSERT INTO THEM_view VALUES (1, NULL)'],
    ['INSERT INTO THEMs SELECT 1, NULL'],
    ['INSERT INTO THEMs SELECT * FROM unnest($1::int[], $2::int[])', ['{1,2}', '{1,NULL}']],
    ['INSERT INTO THEMs VALUES (0, NULL) ON CONFLICT (id) DO UPDATE SET tenant_id = excluded.tenant_id'],
    ['UPDATE THEMs SET id = 5, tenant_id = $1', [null]],
    ['UPDATE THEMs SET (id, tenant_id) = (5, NULL)'],
    ['MERGE INTO THEMs USING (SELECT) s ON false WHEN NOT MATCHED THEN INSERT VALUES (1, NULL)'],
  ])('is filled in, but not in a shared table: %s', async ([sql, values], { skip }) => {
    const client = await proxied.proxy.connect('baker');
    const version = Number((await client.query('SHOW server_version_num')).rows[0].server_version_num);
    if (sql.startsWith('MERGE') && version < 150000) skip('MERGE needs Postgres 15');
    await client.query('INSERT INTO notes VALUES (0); INSERT INTO labels VALUES (0)');
    expect((await client.query(sql.replace('THEM', 'note'), values)).rowCount).toBeGreaterThan(0);
    await expect(client.query(sql.replace('THEM', 'label'), values)).rejects.toMatchObject({ code: '42501' });
    expect([await stored('notes'), await stored('labels')]).toEqual([[1], [1]]);
  });

  test.each([
    ['notes', '1\t\\N\n2\t1\n', 'COPY 2'],
    ['notes', '1\t\\N\n2\t2\n', 'ERROR 42501'],
    ['labels', '1\t\\N\n', 'ERROR 42501'],
  ])('in COPY to %s of %j', async (table, data, reply) => {
    const client = await proxied.connect();
    client.send(query(`COPY ${table} FROM STDIN`));
    await client.read('copyIn');
    expect(await client.exchange(serialize.copyData(Buffer.from(data)), serialize.copyDone())).toContain(reply);
    expect(await stored(table)).toEqual(reply === 'COPY 2' ? [1] : []);
  });
});

const TEXT = { kind: 'text', delimiter: '\t', quote: '"', escape: '"', markers: ['\\N'], header: false };
const CSV = { ...TEXT, kind: 'csv', delimiter: ',', markers: [''] };
const binary = (rows) => Buffer.from(`5047434f50590aff0d0a00${'00'.repeat(8)}${rows}ffff`, 'hex').toString('latin1');

test.each([
  [TEXT, 1, '\\N\t\\N\t\\N\na\\\t\\N\t\\Nx\nb\\\\\t\\N', '\\N\t7\t\\N\na\\\t\\N\t\\Nx\nb\\\\\t7'],
  [CSV, 0, ',a\r\n"",b\r\n,"c\n,"",\n"\r\n', '"7",a\r\n"",b\r\n"7","c\n,"",\n"\r\n'],
  [{ ...CSV, header: true, escape: '\\' }, 1, 'a,\n"\\",\n",\n\\,', 'a,\n"\\",\n","7"\n\\,"7"'],
  [{ kind: 'binary' }, 1, binary('0002ffffffffffffffff'), binary('0002ffffffff0000000400000007')],
])("COPY's NULLs are filled in wherever the data is cut: %#", (format, place, given, expected) => {
  const data = Buffer.from(given, 'latin1');
  for (let size = 1; size <= data.length; size++) {
    const nulls = { column: 'tenant_id', type: 'pg_catalog.int4', format, place };
    const filter = createCopyFilter({ fillsTenant: false, nulls }, '7');
    const output = [];
    for (let at = 0; at < data.length; at += size) output.push(filter.push(data.subarray(at, at + size)));
    expect(Buffer.concat([...output, filter.end()]).toString('latin1')).toBe(expected);
  }
});
