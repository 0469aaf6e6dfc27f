import { once } from 'node:events';
import net from 'node:net';
import { serialize } from 'pg-protocol';
import { afterAll, expect, test } from 'vitest';
import { createDatabase } from '../../support/postgres.js';
import { startTestProxy } from '../../support/proxy.js';
import { query, startupPacket, WireClient } from '../../support/wire-client.js';

const database = await createDatabase();
const proxy = await startTestProxy(database, {
  tenants: { baker: { id: 1 }, florist: { id: 2 }, 'inn.co': { id: 3 } },
  logins: {
    app: { tenants: 'all' },
    'app.florist': { tenant: 'baker' },
    'eu.jobs': { tenants: ['baker', 'inn.co'], choose_by: ['user', 'database'] },
    quiet: { tenants: 'all', choose_by: ['setting'] },
  },
  limits: { pending_logins: 4 },
});
afterAll(async () => {
  await proxy.close();
  await database.drop();
});

/** The session's tenant, or the code that refused it. */
async function outcome(user, parameters = {}) {
  const client = await WireClient.connect(proxy.port, user, parameters).catch((error) => error);
  return client.code ?? client.ask("SELECT current_setting('partywall.tenant')").finally(() => client.end());
}

test.each([
  ['app.baker', {}, 'baker'],
  ['app.florist', {}, 'baker'],
  ['eu.jobs.inn.co', {}, 'inn.co'],
  ['eu.jobs', { database: 'baker' }, 'baker'],
  ['app', { database: 'baker' }, ''],
  ['app.baker', { options: '-c partywall.tenant=florist' }, 'florist'],
  ['app.nobody', {}, '28000'],
  ['app.', {}, '28000'],
  ['app.nobody', { password: 'wrong' }, '28P01'],
  ['quiet.baker', {}, '28000'],
  ['eu.jobs.florist', {}, '28000'],
  ['eu.jobs', { database: 'nobody' }, '28000'],
  ['eu.jobs.baker', { database: 'inn.co' }, '28000'],
  ['app', { options: '-c partywall.tenant=nobody' }, '28000'],
  ['app', { options: '-c partywall.tenant=baker -c search_path=tenant_florist' }, '28000'],
])('%s with %j gets "%s"', async (user, parameters, expected) => {
  expect(await outcome(user, parameters)).toBe(expected);
});

test("the upstream database's name chooses nothing", async () => {
  expect(await outcome('eu.jobs.baker', { database: database.name })).toBe('baker');
});

test('the salt does not tell whether the name before a tenant is a login', async () => {
  async function salt(user) {
    const client = WireClient.open(proxy.port);
    client.send(startupPacket({ user }), serialize.sendSASLInitialResponseMessage('SCRAM-SHA-256', 'n,,n=,r=x'));
    await client.next();
    const { data } = await client.next();
    client.end();
    return data.split(',s=')[1];
  }
  for (const login of ['app', 'stranger', 'eu.jobs']) expect(await salt(`${login}.baker`)).toBe(await salt(login));
});

test('a client that asks for protocol 3.2 and an extension is offered 3.0 without it', async () => {
  const socket = net.connect(proxy.port, '127.0.0.1');
  socket.write(startupPacket({ user: 'app', '_pq_.wish': 'on' }, (3 << 16) + 2));
  const [reply] = await once(socket, 'data');
  socket.destroy();
  expect(reply.toString('latin1', 0, 24)).toBe('v\0\0\0\x16\0\x03\0\0\0\0\0\x01_pq_.wish\0R');
});

test('GSS encryption and TLS are declined, and the login goes on', async () => {
  const socket = net.connect(proxy.port, '127.0.0.1');
  for (const request of [Buffer.from('0000000804d21630', 'hex'), serialize.requestSsl()]) {
    socket.write(request);
    expect(String(await once(socket, 'data'))).toBe('N');
  }
  const client = new WireClient(socket);
  client.send(startupPacket({ user: 'app' }));
  await client.logIn();
  expect(await client.ask('SELECT 1')).toBe('1');
});

test('a cancel request with a longer key cancels nothing, and gets no answer', async () => {
  const client = await WireClient.connect(proxy.port, 'app.baker');
  client.send(query('SELECT pg_sleep(0.5)'));
  const request = Buffer.concat([serialize.cancel(client.key.processID, client.key.secretKey), Buffer.alloc(28)]);
  request.writeInt32BE(request.length);
  expect(await WireClient.open(proxy.port).exchange(request)).toEqual(['closed']);
  expect(await client.read()).toContain('SELECT 1');
});

test('connections that never log in make way for one that does', async () => {
  const idlers = [];
  for (let count = 0; count < 4; count += 1) {
    idlers.push(WireClient.open(proxy.port));
    idlers[count].send(startupPacket({ user: 'app' }));
    await idlers[count].next();
  }
  expect(await outcome('app.baker')).toBe('baker');
  expect(await idlers[0].read()).toEqual(['FATAL 53300', 'closed']);
});
