import { expect, onTestFinished, test } from 'vitest';
import { connectDirectly } from '../../src/catalog/direct-connection.js';
import { OWN_ROLE_MARK } from '../../src/catalog/tenant-role.js';
import { lockUntilCommit, lockWithin, raiseFlag, tryLock } from '../../src/tenants/locks.js';
import { giveAnswer, holders, LOCKS, yetToAnswer } from '../../src/tenants/registry-format.js';
import { createDatabase } from '../support/postgres.js';

/** Two of the operator's connections, and one of a tenant's role. */
async function connections() {
  const database = await createDatabase('SELECT');
  const role = `${database.name}_tenant`;
  await database.owner.query(`CREATE ROLE ${role} LOGIN PASSWORD 'pw'; COMMENT ON ROLE ${role} IS '${OWN_ROLE_MARK}x'`);
  const asTenant = Object.assign(new URL(database.url), { username: role, password: 'pw' }).href;
  const clients = await Promise.all([database.url, database.url, asTenant].map((url) => connectDirectly(url)));
  onTestFinished(async () => {
    await Promise.all(clients.map((client) => client.end()));
    await database.owner.query(`DROP ROLE ${role}`);
    await database.drop();
  });
  return clients;
}

test("a lock keeps out another command, an earlier version's too, and a tenant's keeps out nobody", async () => {
  const [one, other, tenant] = await connections();
  const plain = "hashtextextended('job', 0)";
  await one.query(`SELECT pg_advisory_lock(${plain})`);
  expect(await tryLock(other, 'job')).toBeUndefined();
  await one.query('SELECT pg_advisory_unlock_all()');

  const unlock = await tryLock(one, 'job');
  expect(await tryLock(other, 'job')).toBeUndefined();
  expect((await other.query(`SELECT WHERE pg_try_advisory_lock(${plain})`)).rowCount).toBe(0);
  await unlock();

  expect(await tryLock(tenant, 'job')).toBeDefined();
  await other.query(lockUntilCommit('job'));
  expect(await tryLock(other, 'job')).toBeDefined();
  expect(await tryLock(one, 'job')).toBeUndefined();
});

test('commands that take turns lose no update', async () => {
  const [one, other] = await connections();
  await one.query('CREATE TABLE tally AS SELECT 0 AS n');
  async function add(client) {
    const { rows } = await client.query('SELECT n, pg_sleep(0.005) FROM tally');
    await client.query('UPDATE tally SET n = $1', [rows[0].n + 1]);
  }
  async function work(client) {
    for (let round = 0; round < 10; round++) {
      await client.query(`BEGIN; ${lockUntilCommit('tally')}`);
      await add(client);
      await client.query('COMMIT');
      const unlock = await lockWithin(client, 'tally', 30_000);
      await add(client);
      await unlock();
    }
  }
  await Promise.all([work(one), work(other)]);
  expect((await one.query('TABLE tally')).rows).toEqual([{ n: 40 }]);
});

test('a tenant can neither pose as a proxy or a command, nor keep a proxy from answering', async () => {
  const [command, proxy, tenant] = await connections();
  await tenant.query(`SELECT pg_advisory_lock(${LOCKS.proxy}, 0), pg_advisory_lock(${LOCKS.hold}, 1)`);
  await raiseFlag(proxy, LOCKS.proxy);
  const hold = await raiseFlag(command, LOCKS.hold);
  await tenant.query(`SELECT pg_advisory_lock(${LOCKS.drained}, ${hold})`);
  const silent = async () => (await command.query(yetToAnswer('drained'), [hold])).rowCount;

  expect((await proxy.query(holders('hold'))).rows.map(({ number }) => number)).toEqual([hold]);
  expect(await silent()).toBe(1);
  const takeBack = await giveAnswer(proxy, 'drained', hold);
  expect(await silent()).toBe(0);
  await takeBack();
  expect(await silent()).toBe(1);
});
