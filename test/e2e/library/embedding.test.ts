import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { ConfigError, startPartywall } from '../../../src/index.js';
import { createDatabase } from '../../support/postgres.js';

async function goodsAt(url) {
  const client = new pg.Client(url).on('error', () => {});
  await client.connect();
  return (await client.query('SELECT name FROM goods').finally(() => client.end())).rows;
}

test('an app starts the proxy from an object, and gets a connection string for each login', async () => {
  const { url, drop } = await createDatabase(`
    CREATE TABLE goods (tenant_id int, name text); INSERT INTO goods VALUES (1, 'bread'), (2, 'rose')`);
  onTestFinished(drop);
  const proxy = await startPartywall({
    databases: { main: { url } },
    tenants: { baker: { id: 1 }, florist: { id: 2 } },
    logins: {
      'b@ker': { password: 'p/#?:% é', tenant: 'baker' },
      app: { password: 'pw', tenants: 'all' },
      web: { jwt: { secret: 's'.repeat(32) } },
    },
  });
  onTestFinished(proxy.close);

  expect(await goodsAt(proxy.connectionString('b@ker'))).toEqual([{ name: 'bread' }]);
  expect(await goodsAt(proxy.connectionString('app', { tenant: 'florist' }))).toEqual([{ name: 'rose' }]);
  expect(() => proxy.connectionString('nobody')).toThrow('there is no login "nobody"');
  expect(() => proxy.connectionString('web')).toThrow('has no plain password');
  await proxy.close();
  await expect(goodsAt(proxy.connectionString('app'))).rejects.toMatchObject({ code: 'ECONNREFUSED' });
});

test('wrong settings are rejected by key', async () => {
  const starting = startPartywall({ databases: {}, logins: {}, tabels: {} });
  await expect(starting).rejects.toThrow(ConfigError);
  await expect(starting).rejects.toThrow('tabels: unknown key; the nearest valid key is "tables"');
});
