import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Convoy } from '../src/session/convoy/convoy.js';
import { Pace } from '../src/session/convoy/pace.js';
import { SlowRuns } from '../src/session/messages/slow-runs.js';
import { createCertificate } from './support/certificates.js';
import { openHardenableDatabase } from './support/hardenable-database.js';
import { openProxiedDatabase } from './support/proxied-database.js';
import { bind, describePortal, execute, oneShot, parse, query, sync, WireClient } from './support/wire-client.js';

const STOCK = `INSERT INTO goods (tenant_id, name) SELECT 1, 'bun ' || n FROM generate_series(3, 9) n;
  CREATE TABLE pages AS SELECT 1 AS tenant_id, n, repeat('x', 1000) AS body FROM generate_series(1, 2000) n`;
const BY_ID = 'SELECT name FROM goods WHERE id = $1';
const UNIT = 'SELECT unit FROM units ORDER BY 1 LIMIT $1';
/** Two other values come first, so that the planner learns the shape of the simple form. */
const WARM_UP = [10, 11, ...Array(20).fill(1)];

/** Each makes the batch that runs a statement with one value. A named statement's name is its text. */
const PROTOCOLS = {
  unnamed: (sql, value) => [oneShot(sql, [`${value}`]), sync],
  named: (sql, value) => [bind(sql, [`${value}`]), describePortal(), execute(), sync],
  simple: (sql, value) => [query(sql.replace('$1', value))],
};

function replace(owner, method, implementation?) {
  const spy = vi.spyOn(owner, method);
  onTestFinished(() => spy.mockRestore());
  return implementation ? spy.mockImplementation(implementation) : spy;
}

/** So that a busy machine keeps nobody from riding. Gives a spy on each boarding. */
function countEveryRunAsQuick() {
  const { ran } = Pace.prototype;
  replace(Pace.prototype, 'ran', function () {
    ran.call(this, 0.01);
  });
  replace(Pace.prototype, 'heldUp', () => {});
  replace(SlowRuns.prototype, 'demotes', () => false);
  return replace(Convoy.prototype, 'add');
}

/**
 * Three clients of one tenant, whose statements have earned their seats. The proxy runs in this process, so what they
 * send in one tick arrives together. Unless `stalls`, a convoy waits however long it takes.
 */
async function openDepot(batch, statements, { stalls = false, ...settings } = {}) {
  const boardings = countEveryRunAsQuick();
  const ticks = replace(Convoy.prototype, 'tick', () => {});
  const proxied = await openProxiedDatabase({ sql: STOCK, pool_size: 4, ...settings });
  const prepared = async (opening) => {
    const client = await opening;
    for (const sql of statements) await client.exchange(parse(sql, sql), sync);
    return client;
  };
  const join = (login?, parameters?) => prepared(proxied.connect(login, parameters));
  const clients = [await join(), await join(), await join()];
  const direct = await prepared(proxied.direct());
  for (const sql of statements) for (const value of WARM_UP) await clients[0].exchange(...batch(sql, value));
  boardings.mockClear();
  if (stalls) ticks.mockRestore();
  return {
    ...proxied,
    clients,
    join,
    boardings,
    alone: (sql, value) => direct.exchange(...batch(sql, value)),
    together: (sql, values, who = clients) =>
      Promise.all(values.map((value, index) => who[index].exchange(...batch(sql, value)))),
    /** How many rode in each convoy since the warm-up. */
    sizes: () =>
      [...new Set(boardings.mock.contexts)].map(
        (one) => boardings.mock.contexts.filter((other) => other === one).length,
      ),
    async lockGoods() {
      await proxied.database.owner.query('BEGIN; LOCK goods');
      return () => proxied.database.owner.query('COMMIT');
    },
  };
}

const rowsIn = (lines) => lines.filter((line) => line.startsWith('row '));

describe.each(Object.entries(PROTOCOLS))('%s statements', (_protocol, batch) => {
  test('reads that arrive together share a connection, and each client gets its own replies', async () => {
    const { together, alone, sizes } = await openDepot(batch, [BY_ID]);
    expect(await together(BY_ID, [3, 99, 5])).toEqual([
      await alone(BY_ID, 3),
      await alone(BY_ID, 99),
      await alone(BY_ID, 5),
    ]);
    expect(sizes()).toEqual([3]);
  });

  test('two tenants never ride together', async () => {
    const { clients, join, together, boardings } = await openDepot(batch, [BY_ID]);
    const mixed = [clients[0], await join('florist'), clients[1], await join('florist')];
    for (let round = 0; round < 10; round += 1) {
      const answers = await together(BY_ID, [2, 2, 1, 1], mixed);
      expect(answers.map(rowsIn)).toEqual([[], ['row FOREIGN rose'], ['row bread'], []]);
    }
    const { contexts, calls } = boardings.mock;
    expect(new Set(calls.map(([seat]) => seat.run.target.tenant.name))).toEqual(new Set(['baker', 'florist']));
    for (const [index, [seat]] of calls.entries())
      expect(seat.run.target.tenant).toBe(calls[contexts.indexOf(contexts[index])][0].run.target.tenant);
  });

  test('over TLS and on a hardened database, two tenants ride and read only their own', async () => {
    const boardings = countEveryRunAsQuick();
    const { cert, files, remove } = await createCertificate();
    onTestFinished(remove);
    const hardenable = await openHardenableDatabase();
    await hardenable.harden();
    const { port } = await hardenable.serve({ pool_size: 3, tls: files });
    const sql = 'SELECT name FROM goods LIMIT $1';
    const join = async (user) => {
      const client = WireClient.openTls(port, { ca: cert });
      onTestFinished(() => client.end());
      await client.startAs(user);
      await client.exchange(parse(sql, sql), sync);
      return client;
    };
    const clients = await Promise.all(['baker', 'florist', 'baker', 'florist'].map(join));
    for (let round = 0; round < 30; round += 1) {
      const answers = await Promise.all(clients.map((client) => client.exchange(...batch(sql, 5))));
      expect(answers.map(rowsIn)).toEqual([['row bread'], ['row rose'], ['row bread'], ['row rose']]);
    }
    const { contexts } = boardings.mock;
    expect(new Set(contexts).size).toBeLessThan(contexts.length);
  });

  test("a client's settings do not reach those who ride beside it", async () => {
    const sql = "SELECT 'A'::bytea FROM units LIMIT $1";
    const { clients, together } = await openDepot(batch, [sql]);
    await clients[1].ask('SET bytea_output = escape');
    for (let round = 0; round < 5; round += 1)
      expect((await together(sql, [1, 1, 1])).flatMap(rowsIn)).toEqual(['row \\x41', 'row A', 'row \\x41']);
  });

  test('one that fails after its first rows fails alone, and as it would have', async () => {
    const sql = 'SELECT 10 / (n - 2 * $1) FROM generate_series(3, 5) n';
    const { together, alone, sizes } = await openDepot(batch, [sql]);
    const answers = await together(sql, [1, 2, 3]);
    expect(answers).toEqual([await alone(sql, 1), await alone(sql, 2), await alone(sql, 3)]);
    expect(answers[1]).toContain('ERROR 22012');
    expect(sizes()).toEqual([3]);
  });

  test('a change to the table shows as it would have', async () => {
    const sql = 'SELECT * FROM goods WHERE id = $1';
    const { database, together, alone, sizes } = await openDepot(batch, [sql]);
    await database.owner.query('ALTER TABLE goods ADD price int DEFAULT 3');
    expect(await together(sql, [1, 3])).toEqual([await alone(sql, 1), await alone(sql, 3)]);
    expect(sizes()[0]).toBe(2);
  });

  test('one that waits for a lock does not hold up those behind it', async () => {
    const { clients, lockGoods, sizes } = await openDepot(batch, [BY_ID, UNIT], { stalls: true });
    const unlock = await lockGoods();
    const blocked = clients[0].exchange(...batch(BY_ID, 1));
    expect(rowsIn(await clients[1].exchange(...batch(UNIT, 1)))).toEqual(['row g']);
    expect(sizes()).toEqual([2]);
    await unlock();
    expect(rowsIn(await blocked)).toEqual(['row bread']);
  });

  test('a result too large to hold back arrives whole, and once', async () => {
    const sql = 'SELECT n, body FROM pages WHERE n <= $1 ORDER BY n';
    const { together, alone, sizes } = await openDepot(batch, [sql]);
    expect(await together(sql, [2000, 2])).toEqual([await alone(sql, 2000), await alone(sql, 2)]);
    expect(sizes()).toEqual([2]);
  });

  test('what a client sends behind its ride is answered after it', async () => {
    const { clients, lockGoods, sizes } = await openDepot(batch, [BY_ID]);
    const unlock = await lockGoods();
    clients[0].send(...batch(BY_ID, 1));
    await expect.poll(sizes).toEqual([1]);
    clients[0].send(query('SELECT 2'));
    await unlock();
    expect([await clients[0].read(), await clients[0].read()].flatMap(rowsIn)).toEqual(['row bread', 'row 2']);
  });
});

const { unnamed } = PROTOCOLS;

/** Three reads on their way, and stuck until `unlock`. */
async function openJam() {
  const depot = await openDepot(unnamed, [BY_ID]);
  const unlock = await depot.lockGoods();
  const answers = depot.clients.map((client, index) => client.exchange(...unnamed(BY_ID, 3 + index)));
  await expect.poll(depot.sizes).toEqual([3]);
  return { ...depot, unlock, answers };
}

test('a cancel stops only its own rider', async () => {
  const { clients, answers, unlock } = await openJam();
  await clients[1].cancel();
  expect(await answers[1]).toEqual(['ERROR 57014', 'ready I']);
  await unlock();
  expect([await answers[0], await answers[2]].flatMap(rowsIn)).toEqual(['row bun 3', 'row bun 5']);
  expect(await clients[1].ask('SELECT 1')).toBe('1');
});

test('the rows of a rider that leaves go to nobody', async () => {
  const { clients, answers, unlock, proxy } = await openJam();
  clients[0].end();
  await expect.poll(proxy.metrics).toContain('partywall_client_connections{state="active"} 2');
  await unlock();
  expect([await answers[1], await answers[2]].flatMap(rowsIn)).toEqual(['row bun 4', 'row bun 5']);
});

test('riders outlive their server connection', async () => {
  const { answers, unlock, database, boardings } = await openJam();
  await database.owner.query('SELECT pg_terminate_backend($1)', [
    boardings.mock.contexts[0].server.cancelKey.processId,
  ]);
  await unlock();
  expect((await Promise.all(answers)).flatMap(rowsIn)).toEqual(['row bun 3', 'row bun 4', 'row bun 5']);
});

test('a login that loses its access gets no rows from its ride', async () => {
  const { answers, unlock, proxy } = await openJam();
  await proxy.reload({ logins: { florist: { tenant: 'florist' } } });
  await unlock();
  for (const answer of answers) expect(await answer).toEqual(['ERROR 42501', 'ready I']);
});

test('a ride is counted like any other statement', async () => {
  const { together, proxy, sizes } = await openDepot(unnamed, [BY_ID]);
  await together(BY_ID, [1, 99, 3]);
  expect(sizes()).toEqual([3]);
  const metrics = await proxy.metrics();
  expect(metrics).toContain('partywall_statements_total{tenant="baker"} 25');
  expect(metrics).toContain('partywall_rows_total{tenant="baker"} 22');
});

test("riders spend their tenant's rate", async () => {
  const frozen = performance.now();
  const clock = replace(performance, 'now', () => frozen);
  const limits = { statements_per_second: WARM_UP.length + 2 };
  const { together, sizes } = await openDepot(unnamed, [BY_ID], { limits });
  const answers = await together(BY_ID, [1, 1, 1]);
  clock.mockRestore();
  expect(answers.filter((lines) => lines.includes('ERROR 53400'))).toHaveLength(1);
  expect(sizes()).toEqual([2]);
});

test('a read in a transaction, and a write, never ride', async () => {
  const write = "UPDATE goods SET name = name || '!' WHERE id = $1";
  const { clients, together, sizes } = await openDepot(unnamed, [BY_ID, write]);
  await together(write, [3, 4, 5]);
  for (let run = 0; run < 3; run += 1) {
    await clients[0].ask('BEGIN');
    expect((await clients[0].exchange(...unnamed(BY_ID, 3))).slice(-3)).toEqual(['row bun 3!', 'SELECT 1', 'ready T']);
    await clients[0].ask('COMMIT');
  }
  expect(sizes()).toEqual([]);
});

test("a client's own transaction_timeout keeps it from riding", async () => {
  const { clients, together, sizes } = await openDepot(unnamed, [BY_ID]);
  await clients[2].ask("SET transaction_timeout = '1min'");
  await together(BY_ID, [1, 1, 1]);
  expect(sizes()).toEqual([2]);
});

test.each(['unnamed', 'simple'])(
  '%s: users of one tenant get only their own rows while the pool churns',
  async (protocol) => {
    const users = Array.from({ length: 12 }, (_, index) => index + 1);
    const boardings = countEveryRunAsQuick();
    const { connect } = await openProxiedDatabase({
      pool_size: 3,
      sql: "CREATE TABLE diary AS SELECT 1 AS tenant_id, n AS owner, 'secret ' || n AS entry FROM generate_series(1, 12) n",
      roles: { person: { diary: { allow: ['select'], where: 'owner = :me' } } },
      logins: Object.fromEntries(
        users.map((me) => [`user${me}`, { tenant: 'baker', role: 'person', attributes: { me } }]),
      ),
    });
    const clients = await Promise.all(users.map((me) => connect(`user${me}`)));
    let churning = true;
    const readOwn = async (client, index) => {
      while (churning) {
        const answer = await client.exchange(...PROTOCOLS[protocol]('SELECT entry FROM diary LIMIT $1', 5));
        expect(rowsIn(answer)).toEqual([`row secret ${index + 1}`]);
      }
    };
    // Hanging up in a transaction closes its connection, and a waiting client is given the new one.
    const churn = async () => {
      for (let round = 0; round < 60 && churning; round += 1) {
        const leaver = await connect('user1');
        await leaver.ask('BEGIN; SELECT 1');
        leaver.end();
      }
    };
    const stop = () => {
      churning = false;
    };
    await Promise.all([churn(), ...clients.map(readOwn)].map((work) => work.finally(stop)));
    expect(new Set(boardings.mock.contexts).size).toBeLessThan(boardings.mock.calls.length);
  },
);
