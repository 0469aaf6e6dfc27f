import { expect, test } from 'vitest';
import { useProxiedDatabase } from '../../support/proxied-database.js';

const proxied = useProxiedDatabase({
  roles: {
    blind: { goods: { allow: ['update'] } },
    guest: { goods: { allow: ['select', 'insert', 'update'], where: ":rank = 'chief'" } },
  },
  logins: {
    blind: { tenant: 'baker', role: 'blind' },
    guest: { tenant: 'baker', role: 'guest', attributes: { rank: 'cook' } },
  },
});

test('a role that may not select can set the tenant column, but not read it', async () => {
  const client = await proxied.proxy.connect('blind');
  expect((await client.query('UPDATE goods SET tenant_id = 1')).rowCount).toBe(1);
  expect((await client.query('UPDATE goods SET (tenant_id, name) = ($1, $2)', [1, 'bread'])).rowCount).toBe(1);
  await expect(client.query('UPDATE goods SET tenant_id = tenant_id')).rejects.toMatchObject({ code: '42501' });
});

test('an upsert tells of a taken key only if it meets a row, even when the role matches none', async () => {
  const client = await proxied.proxy.connect('guest');
  const upsert = (rows) => client.query(`INSERT INTO goods (id) ${rows} ON CONFLICT (id) DO UPDATE SET name = 'x'`);
  expect((await upsert('SELECT 9 WHERE false')).rowCount).toBe(0);
  await expect(upsert('VALUES (9)')).rejects.toMatchObject({ code: '42501' });
  await expect(upsert('VALUES (2)')).rejects.toMatchObject({ code: '23505' });
});
