import { expect, test } from 'vitest';
import { openProxiedDatabase } from '../../support/proxied-database.js';
import { oneShot, query, sync } from '../../support/wire-client.js';

test('a LISTEN that is sent before earlier replies have come takes effect', async () => {
  const { connect } = await openProxiedDatabase({
    tenants: { baker: { id: 1 } },
    logins: { baker: { tenant: 'baker' } },
  });
  const client = await connect('baker');
  for (const listen of [[query('LISTEN news')], [oneShot('SELECT 1'), oneShot('LISTEN news'), sync]]) {
    client.send(query('SELECT 1; UNLISTEN *'), ...listen);
    await client.read();
    expect(await client.read()).toContain('LISTEN');
    expect((await client.exchange(query("NOTIFY news, 'fresh bread'"))).join()).toContain('fresh bread');
  }
});
