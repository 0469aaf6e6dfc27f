import fc from 'fast-check';
import { expect, test } from 'vitest';
import { burst, encode, NOTES, sendInPieces } from '../support/conversations.js';
import { openProxiedDatabase } from '../support/proxied-database.js';
import { closeStatement, flush } from '../support/wire-client.js';

// Replies are compared as WireClient sums them up. That leaves out an error's wording and a column's table, which
// differ because each direct connection has a table of its own.

const TENANTS = ['baker', 'florist'];
const OWN_TABLES = TENANTS.map(
  (name) => `CREATE SCHEMA ${name}; CREATE TABLE ${name}.notes (n int CHECK (n <> 13));`,
).join('');
/** Without them, the proxy's own default timeout and name would show. */
const STARTUP = { statement_timeout: '20s', application_name: 'test' };
const LAST = { messages: [['query', 'ROLLBACK']], sizes: [] };
const MARK = 12;

/** A run of Closes marks the end, as they change nothing and work in any state. */
async function repliesOfPostgres(client, messages) {
  client.send(encode(messages), ...Array(MARK).fill(closeStatement('none')), flush);
  const lines = [];
  while (lines.length < MARK || lines.slice(-MARK).some((line) => line !== 'closeComplete')) {
    lines.push(...(await client.read('')));
    if (lines.at(-1) === 'closed') throw new Error(`Postgres hung up: ${lines}`);
  }
  return lines.slice(0, -MARK);
}

/** Postgres reports several changed settings in no promised order. */
const inOrder = (lines) =>
  lines.join('; ').replace(/(status [^;]*; )+/g, (run) =>
    run
      .split(/(?<=; )/)
      .sort()
      .join(''),
  );

async function converse(proxied, direct, bursts) {
  for (const [index, { messages, sizes }] of [...bursts, LAST].entries()) {
    const expected = await repliesOfPostgres(direct, messages);
    await sendInPieces(proxied, encode(messages), sizes);
    const actual = [];
    for (const _ of expected.filter((line) => line.startsWith('ready'))) actual.push(...(await proxied.read()));
    const sent = JSON.stringify(bursts.slice(0, index + 1).map(({ messages }) => messages));
    expect(inOrder(actual), sent).toBe(inOrder(expected));
  }
}

const script = fc.array(
  fc.record({ messages: burst, sizes: fc.array(fc.integer({ min: 1, max: 90 }), { maxLength: 4 }) }),
  {
    maxLength: 5,
  },
);

test.each([1, 2])('over a pool of %i, each client gets the replies of a direct connection', async (size) => {
  const proxied = await openProxiedDatabase({ sql: NOTES + OWN_TABLES, pool_size: size });
  const property = fc.asyncProperty(fc.tuple(...TENANTS.map(() => script)), async (scripts) => {
    await proxied.database.owner.query(
      `DELETE FROM notes; ${TENANTS.map((name) => `DELETE FROM ${name}.notes;`).join('')}`,
    );
    const outcomes = await Promise.allSettled(
      TENANTS.map(async (name, index) => {
        const client = await proxied.connect(name, STARTUP);
        const direct = await proxied.direct({ ...STARTUP, search_path: `${name},public` });
        await converse(client, direct, scripts[index]).finally(() => [client.end(), direct.end()]);
      }),
    );
    for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
  });
  await fc.assert(property, { seed: Number(process.env.SEED ?? 0) + size, numRuns: Number(process.env.RUNS ?? 40) });
});
