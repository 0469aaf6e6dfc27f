import { expect, test } from 'vitest';
import { openProxiedDatabase, useProxiedDatabase } from '../../support/proxied-database.js';
import { query, startupPacket } from '../../support/wire-client.js';

const common = useProxiedDatabase();

test('a wrong password and an unknown login get the same code', async () => {
  const { connect } = await openProxiedDatabase();
  await expect(connect('baker', { password: 'wrong' })).rejects.toMatchObject({ code: '28P01', severity: 'FATAL' });
  await expect(connect('stranger')).rejects.toMatchObject({ code: '28P01', severity: 'FATAL' });
});

test('a login that has chosen no tenant reads only global tables', async () => {
  const { connect } = await openProxiedDatabase({ logins: { app: { tenants: 'all' } } });
  const app = await connect('app');
  expect(await app.ask('SELECT count(*) FROM units')).toBe('3');
  expect(await app.ask('TABLE goods')).toBe('ERROR 42501');
});

test('a client is told the parameters that Postgres would tell it', async () => {
  const { connect, direct } = common;
  const startup = { application_name: 'till', TimeZone: 'asia/tokyo', options: '-c DateStyle=german' };
  const [proxied, plain] = [await connect('baker', startup), await direct(startup)];
  for (const { parameters } of [proxied, plain]) parameters.delete('search_path');
  expect(proxied.parameters).toEqual(plain.parameters);
});

test('a login does not wait for a busy pool', async () => {
  const { connect } = await openProxiedDatabase();
  await (await connect()).ask('BEGIN; TABLE goods');
  expect((await connect('florist', { TimeZone: 'Europe/Oslo' })).parameters.get('TimeZone')).toBe('Europe/Oslo');
});

test.each([
  [{ options: '-c role=owner' }, '42501'],
  [{ options: '-c search_path=tenant_tailor' }, '28000'],
  [{ options: '--standard-conforming-strings=off' }, '42501'],
  [{ options: '-P' }, '42601'],
  [{ TimeZone: 'Atlantis' }, '22023'],
  [{ replication: 'database' }, '0A000'],
])('startup parameters %j are rejected with %s', async (parameters, code) => {
  const { connect } = await openProxiedDatabase();
  await expect(connect('baker', parameters)).rejects.toMatchObject({ code });
});

test('a login that never finishes is closed', async () => {
  const { open } = await openProxiedDatabase({ timeouts: { login: '200ms' } });
  const client = open();
  client.send(startupPacket({ user: 'baker' }));
  expect(await client.read()).toEqual(['authenticationSASL', 'FATAL 08P01', 'closed']);
});

test('a query in place of the password is not run', async () => {
  const { open } = common;
  const client = open();
  client.send(startupPacket({ user: 'baker' }), query('TABLE goods'));
  expect(await client.read()).toEqual(['authenticationSASL', 'FATAL 08P01', 'closed']);
});

test('a stream that is not Postgres at all is closed', async () => {
  const { open } = common;
  const client = open();
  client.send(Buffer.from('GET / HTTP/1.1\r\n\r\n'));
  expect(await client.read()).toEqual(['FATAL 08P01', 'closed']);
});
