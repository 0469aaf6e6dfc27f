import { expect, test } from 'vitest';
import { openTwoDatabases } from '../../support/two-databases.js';

const TOKEN = 'a-token-that-is-long-enough-for-the-config';

test('a tenant is exported, imported and moved over HTTP', async () => {
  const { proxy, create, contents, registry } = await openTwoDatabases();
  await create('blue', 'schema');
  const { httpPort } = await proxy({ admin_token: TOKEN });
  const call = (path: string, body?, type = 'application/octet-stream') =>
    fetch(`http://127.0.0.1:${httpPort}/tenants/${path}`, {
      method: body ? 'POST' : 'GET',
      headers: { authorization: `Bearer ${TOKEN}`, 'content-type': type },
      body,
    });

  expect((await call('nobody/export')).status).toBe(404);
  expect((await call('a%00b/export')).status).toBe(404);
  expect((await call('a%00b/move', '{"database": "east"}', 'application/json')).status).toBe(404);
  const file = await (await call('blue/export')).arrayBuffer();
  expect((await call('copy/import', file.slice(0, -5))).status).toBe(400);
  expect((await call('copy/import', file)).status).toBe(201);
  expect((await call('copy/move', '{"database": "east"}', 'application/json')).status).toBe(200);
  expect((await registry.find('copy')).database).toBe('east');
  expect(await contents('copy')).toEqual(await contents('blue'));
});
