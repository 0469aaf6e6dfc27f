import iconv from 'iconv-lite';
import { expect, test } from 'vitest';
import { openProxiedDatabase, useProxiedDatabase } from '../../support/proxied-database.js';
import { bind, execute, parse, sync } from '../../support/wire-client.js';

const common = useProxiedDatabase();

const CHARSETS = { LATIN1: 'latin1', WIN1252: 'cp1252', WIN1251: 'cp1251', UTF8: 'utf8' };

function message(type, body: Buffer) {
  const header = Buffer.from(`${type}....`);
  header.writeInt32BE(body.length + 4, 1);
  return Buffer.concat([header, body]);
}

const queryIn = (encoding, sql) => message('Q', iconv.encode(`${sql}\0`, CHARSETS[encoding]));

/** All the bytes of the reply, read in the encoding. */
async function replyIn(encoding, client, ...messages) {
  client.received.length = 0;
  await client.exchange(...messages);
  return iconv.decode(Buffer.concat(client.received), CHARSETS[encoding]);
}

const askIn = (encoding, client, sql) => replyIn(encoding, client, queryIn(encoding, sql));

test.each([
  ['LATIN1', 'crème brûlée'],
  ['WIN1252', 'œufs à 2 €'],
  ['WIN1251', 'пирог'],
])('%s text is stored, found and returned intact', async (encoding, name) => {
  const proxied = await openProxiedDatabase();
  const baker = await proxied.connect('baker', { client_encoding: encoding });
  expect(baker.parameters.get('client_encoding')).toBe(encoding);
  await askIn(encoding, baker, `INSERT INTO goods (name) VALUES ('${name}')`);
  const { rows } = await proxied.database.owner.query('SELECT tenant_id, name FROM goods WHERE id = 3');
  expect(rows).toEqual([{ tenant_id: 1, name }]);

  const reply = await askIn(encoding, baker, `SELECT '${name}' AS "${name}!", name || '?' FROM goods`);
  for (const text of [`${name}!`, `${name}?`, 'bread']) expect(reply).toContain(text);
  expect(reply).not.toContain('FOREIGN');
});

test("the proxy's errors are in the client's encoding, and count characters", async () => {
  const baker = await common.connect('baker', { client_encoding: 'LATIN1' });
  expect(await askIn('LATIN1', baker, "SELECT 'éé' FROM gâteaux")).toContain('gâteaux');
  expect(baker.lastError).toMatchObject({ code: '42P01', position: '18' });
});

test('the encoding can change within a session, and a rollback changes it back', async () => {
  const baker = await common.connect();
  const length = async (encoding) =>
    (await baker.exchange(queryIn(encoding, "SELECT length('éé') FROM goods"))).find((line) => /^(row|ERR)/.test(line));
  await baker.ask("SET client_encoding = 'LATIN1'");
  expect(await length('LATIN1')).toBe('row 2');
  await baker.ask("BEGIN; SET NAMES 'UTF8'");
  expect(await length('UTF8')).toBe('row 2');
  await baker.ask('ROLLBACK');
  expect(baker.parameters.get('client_encoding')).toBe('LATIN1');
  expect(await length('LATIN1')).toBe('row 2');
  await baker.ask('RESET client_encoding');
  expect(await length('LATIN1')).toBe('ERROR 22021');
});

test('clients of different encodings share a server connection and a prepared text', async () => {
  const proxied = await openProxiedDatabase();
  const sql = "SELECT 'é:' || ascii('é') || '/' || ascii($1) FROM goods";
  const clients = [];
  for (const encoding of ['LATIN1', 'UTF8']) {
    const client = await proxied.connect('baker', { client_encoding: encoding });
    await client.exchange(message('P', iconv.encode(`s\0${sql}\0\0\0`, CHARSETS[encoding])), sync);
    await askIn(encoding, client, "SET app.label = 'café'");
    clients.push([encoding, client]);
  }
  for (const [encoding, client] of [...clients, ...clients]) {
    const reply = await replyIn(encoding, client, bind('s', ['a']), execute(), sync);
    expect(reply, encoding).toContain('é:233/97');
    expect(await askIn(encoding, client, 'SHOW app.label'), encoding).toContain('café');
  }
});

test("a notification arrives in each listener's encoding", async () => {
  const proxied = await openProxiedDatabase();
  const listener = await proxied.connect('baker', { client_encoding: 'LATIN1' });
  await askIn('LATIN1', listener, 'LISTEN café');
  await (await proxied.connect()).ask("NOTIFY café, 'prêt'");
  await listener.read('notification');
  expect(Buffer.concat(listener.received).toString('latin1')).toContain('café\0prêt\0');
});

test.each(['SJIS', 'BIG5', 'GBK'])('%s is refused by name, however it is asked for', async (encoding) => {
  const refusal = { code: '0A000', message: expect.stringContaining(encoding) };
  await expect(common.connect('baker', { client_encoding: encoding })).rejects.toMatchObject(refusal);
  const baker = await common.connect();
  for (const messages of [
    [queryIn('UTF8', `SET client_encoding = '${encoding}'`)],
    [queryIn('UTF8', `SET NAMES '${encoding}'`)],
    [parse('', "SELECT set_config('client_encoding', $1, false)"), bind('', [encoding]), execute(), sync],
  ]) {
    baker.lastError = undefined;
    await baker.exchange(...messages);
    expect(baker.lastError).toMatchObject(refusal);
  }
  expect(await baker.ask('SHOW client_encoding')).toBe('UTF8');
});
