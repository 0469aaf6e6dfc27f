import { expect, test } from 'vitest';
import { ScramClient } from '../../src/wire/scram.js';

const challengeFor = (client) => `r=${client.first().split('r=')[1]}more,s=c2FsdA==,i=4096`;

test('the client distrusts a server that cannot sign the exchange', async () => {
  const client = new ScramClient('pw');
  const forged = `v=${Buffer.alloc(32).toString('base64')}`;
  expect(() => client.verify(forged)).toThrow('did not prove');
  await client.final(challengeFor(client));
  expect(() => client.verify(forged)).toThrow('did not prove');
});

test("the client does not answer another client's challenge", () =>
  expect(new ScramClient('pw').final(challengeFor(new ScramClient('pw')))).rejects.toThrow('nonce'));
