import fc from 'fast-check';
import { serialize } from 'pg-protocol';
import * as wire from './wire-client.js';

const { constantFrom: pick, tuple, oneof, array } = fc;

const sql = oneof(
  pick('SELECT 1', 'SELECT unit FROM units ORDER BY 1', 'SELECT n FROM notes ORDER BY 1', ''),
  pick('INSERT INTO notes (n) VALUES (1), (2)', 'DELETE FROM notes', 'COPY (SELECT n FROM notes ORDER BY 1) TO STDOUT'),
  pick('SELECT 1 / (3 - g) FROM generate_series(1, 4) g', 'INSERT INTO notes (n) VALUES (13)', 'SELECT nothing'),
  pick('BEGIN', 'BEGIN', 'BEGIN READ ONLY', 'START TRANSACTION'),
  pick('COMMIT', 'ROLLBACK', 'COMMIT', 'ROLLBACK', 'COMMIT AND CHAIN', 'ROLLBACK AND CHAIN'),
  pick('SAVEPOINT a', 'ROLLBACK TO a', 'RELEASE a'),
  pick("SET timezone = 'Asia/Tokyo'", "SET LOCAL timezone = 'Europe/Oslo'", 'RESET timezone', 'RESET ALL'),
  pick("SET statement_timeout = '11s'", "SET LOCAL statement_timeout = '12s'", 'RESET statement_timeout'),
  pick("SELECT set_config('statement_timeout', '13s', true)", "SELECT set_config('application_name', 'x', false)"),
  pick("SELECT current_setting('statement_timeout'), current_setting('timezone')", 'SHOW transaction_isolation'),
  pick('PREPARE q AS SELECT count(*) FROM notes', 'DEALLOCATE q', 'DEALLOCATE s', 'DEALLOCATE ALL'),
);
// The proxy reports an EXECUTE of a missing statement at its Parse, and Postgres only when it runs.
const querySql = oneof({ weight: 10, arbitrary: sql }, pick('EXECUTE q'));
// Given a taken name and a bad statement at once, the proxy reports the name, and Postgres the statement.
const validSql = sql.filter((text) => text !== 'SELECT nothing');
const statement = pick('', 's', 't');
const portal = pick('', '', 'p');
const rows = pick(0, 0, 1, 2);
const copy = tuple(pick('query', 'extended'), pick('4\n5\n', '13\n', 'x\n'), pick('copyDone', 'copyDone', 'copyFail'));

/** Each step is a few messages, written as `[kind, ...arguments]` so that a failure can be read. */
const step = oneof(
  { weight: 5, arbitrary: querySql.map((text) => [['sync'], ['query', text]]) },
  {
    weight: 2,
    arbitrary: array(querySql, { minLength: 2, maxLength: 3 }).map((all) => [['sync'], ['query', all.join(';')]]),
  },
  { weight: 5, arbitrary: sql.map((text) => [['oneShot', text]]) },
  { weight: 3, arbitrary: tuple(statement, validSql).map((args) => [['parse', ...args]]) },
  { weight: 2, arbitrary: tuple(statement, portal).map(([name, to]) => [['bind', name, [], to]]) },
  { weight: 2, arbitrary: tuple(portal, rows).map((args) => [['execute', ...args]]) },
  tuple(statement, portal, rows).map(([name, to, limit]) => [
    ['bind', name, [], to],
    ['execute', to, limit],
  ]),
  tuple(pick('describeStatement', 'closeStatement'), statement).map((message) => [message]),
  tuple(pick('describePortal', 'closePortal'), portal).map((message) => [message]),
  { weight: 4, arbitrary: pick([['sync']], [['sync']], [['flush']], [['sync'], ['query', 'DISCARD ALL']]) },
  // Only at a transaction's start: after what the proxy answers itself, Postgres alone would find it too late.
  pick([['sync'], ['query', 'ROLLBACK'], ['oneShot', 'BEGIN ISOLATION LEVEL REPEATABLE READ']]),
  copy.map(([how, data, end]) => [
    ['sync'],
    [how === 'query' ? 'query' : 'oneShot', 'COPY notes (n) FROM STDIN'],
    ['copyData', data],
    [end],
    ['sync'],
    // Drops the unnamed statement, which would otherwise start a COPY that gets no data.
    ['query', ''],
  ]),
);

const ENCODERS = {
  ...wire,
  sync: () => wire.sync,
  flush: () => wire.flush,
  copyData: (data) => serialize.copyData(Buffer.from(data)),
  copyDone: serialize.copyDone,
  copyFail: () => serialize.copyFail('no'),
};

export const encode = (messages) => Buffer.concat(messages.map(([kind, ...args]) => ENCODERS[kind](...args)));

/** A Query that fails leaves Postgres a dead unnamed portal, and the proxy none. Either way, running it is an error. */
const closeAfterQuery = (message) =>
  message[0] === 'query' && !message[1].endsWith('STDIN') ? [message, ['closePortal', '']] : [message];

/** Messages that a client sends without waiting for a reply, on tables `notes (n)` and `units (unit)`. */
export const burst = array(step, { minLength: 1, maxLength: 6 }).map((steps) => [
  ...steps.flat().flatMap(closeAfterQuery),
  ['sync'],
]);

/** Sends the bytes in pieces of the given sizes, letting the proxy and Postgres work in between. */
export async function sendInPieces(client, bytes, sizes) {
  let at = 0;
  for (const size of sizes) {
    client.send(bytes.subarray(at, at + size));
    at += size;
    if (at < bytes.length) await new Promise((resolve) => setTimeout(resolve, 1));
  }
  client.send(bytes.subarray(at));
}

export const NOTES = 'CREATE TABLE notes (tenant_id int NOT NULL, n int CHECK (n <> 13));';
