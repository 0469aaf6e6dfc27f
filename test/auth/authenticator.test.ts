import pg from 'pg';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Authenticator } from '../../src/auth/authenticator.js';
import { ScramClient } from '../../src/wire/scram.js';
import { createVerifier } from '../../src/wire/scram-keys.js';
import { createDatabase } from '../support/postgres.js';

const CERTIFICATE = Buffer.from('hash of the certificate');

const withPassword = (password) => new Authenticator(new Map([['ada', { name: 'ada', password }]]));

async function logIn(exchange, client, tamper = (message) => message) {
  const clientFinal = await client.final(exchange.challenge(client.mechanism, client.first()));
  const { serverFinal, login } = await exchange.finish(tamper(clientFinal));
  client.verify(serverFinal);
  return login.name;
}

test('a plain password and its verifier both let the right password in, and no other', async () => {
  const verifier = await createVerifier('pw');
  for (const authenticator of [withPassword('pw'), withPassword(verifier)]) {
    for (const wrong of ['PW', verifier]) {
      await expect(logIn(authenticator.begin('ada'), new ScramClient(wrong))).rejects.toMatchObject({ code: '28P01' });
    }
    expect(await logIn(authenticator.begin('ada'), new ScramClient('pw'))).toBe('ada');
  }
});

test.each([
  ['ASCII', 'pw'],
  ['a ligature and a no-break space', 'ﬁ\u00a0x'],
  ['a character that SASLprep forbids', 'ﬁ\u{1F511}'],
  ['nothing but a soft hyphen', '\u00ad'],
])("Postgres's own verifier works for a password of %s", async (_, password) => {
  const database = await createDatabase();
  onTestFinished(database.drop);
  const superuser = new pg.Client(database.superuserUrl).on('error', () => {});
  await superuser.connect();
  await superuser.query(`BEGIN; CREATE ROLE ${database.name} PASSWORD '${password}'`);
  const { rows } = await superuser.query('SELECT rolpassword FROM pg_authid WHERE rolname = $1', [database.name]);
  await superuser.end();
  expect(await logIn(withPassword(rows[0].rolpassword).begin('ada'), new ScramClient(password))).toBe('ada');
});

test('an unknown login has a steady salt of its own, and fails as a wrong password does', async () => {
  const salting = (name) => withPassword('pw').begin(name).challenge('SCRAM-SHA-256', 'n,,n=,r=x').split(',s=')[1];
  expect(salting('eve')).toBe(salting('eve'));
  expect(salting('eve')).not.toBe(salting('bob'));
  expect(salting('eve')).toHaveLength(salting('ada').length);
  await expect(logIn(withPassword('pw').begin('eve'), new ScramClient('pw'))).rejects.toMatchObject({
    code: '28P01',
    message: 'password authentication failed for user "eve"',
  });
});

test('a recorded login cannot be replayed', async () => {
  const [authenticator, client] = [withPassword('pw'), new ScramClient('pw')];
  const [first, second] = [authenticator.begin('ada'), authenticator.begin('ada')];
  const recorded = await client.final(first.challenge(client.mechanism, client.first()));
  await first.finish(recorded);
  second.challenge(client.mechanism, client.first());
  await expect(second.finish(recorded)).rejects.toThrow('nonce');
  await expect(first.finish(recorded)).rejects.toThrow('out of turn');
});

test.each(['', 'n,,', 'n,a=root,n=,r=x', 'n,,m=x,n=,r=x', 'p=tls-server-end-point,,n=,r=x', 'n,,n=,r='])(
  'the first message %j is a protocol error',
  (message) =>
    expect(() => withPassword('pw').begin('ada').challenge('SCRAM-SHA-256', message)).toThrow(
      expect.objectContaining({ code: '08P01' }),
    ),
);

test('a proof that is cut short is a protocol error', () =>
  expect(logIn(withPassword('pw').begin('ada'), new ScramClient('pw'), (m) => m.slice(0, -4))).rejects.toMatchObject({
    code: '08P01',
  }));

describe('channel binding', () => {
  const begin = () => withPassword('pw').begin('ada', CERTIFICATE);

  test('is offered with a certificate, and is optional', async () => {
    expect(begin().mechanisms).toEqual(['SCRAM-SHA-256-PLUS', 'SCRAM-SHA-256']);
    expect(await logIn(begin(), new ScramClient('pw', CERTIFICATE))).toBe('ada');
    expect(await logIn(begin(), new ScramClient('pw'))).toBe('ada');
  });

  test('fails when the client saw another certificate', () =>
    expect(logIn(begin(), new ScramClient('pw', Buffer.from('other')))).rejects.toThrow('binding does not match'));

  test('cannot be stripped from the offer', () => {
    expect(() => begin().challenge('SCRAM-SHA-256', 'y,,n=,r=x')).toThrow('removed in transit');
    expect(withPassword('pw').begin('ada').challenge('SCRAM-SHA-256', 'y,,n=,r=x')).toMatch(/^r=x/);
  });
});
