import type pg from 'pg';
import { expect } from 'vitest';

/** One of the two databases that a statement runs in. */
export interface Side {
  /** Runs the statement under test. */
  readonly client: pg.Client;
  /** A superuser's direct connection, which reads and restores the tables. */
  readonly inspector: pg.Client;
  /** SQL that fills the empty tables and sets the sequences. */
  readonly rows: string;
  /** Values that count as NULL when the tables are compared. */
  readonly hidden?: RegExp;
}

const REFUSALS = ['42501', '0A000', '42P01'];
const AS_TEXT = { getTypeParser: () => (text) => text };
const FIRST_USER_OID = 16384;

/** Rows count as ordered when the text ends in an ORDER BY of its own, which must then leave no ties. */
const isOrdered = (sql: string) => /ORDER BY[^)]*$/.test(sql);

const protocolsFor = (params) => (params ? ['extended', 'prepared'] : ['simple', 'extended']);

/**
 * The oracle. `shared` is reached through the proxy, and `alone` is a direct connection to a database that holds one
 * tenant's rows and no others. Every statement starts from the same rows.
 */
export async function createOracle(sides: { shared: Side; alone: Side }, marker: string) {
  const [shared, alone] = await Promise.all([watch(sides.shared), watch(sides.alone)]);
  const foreignRows = shared.initial.filter((row) => !alone.initial.includes(row));
  expect(foreignRows.filter((row) => !row.includes(marker))).toEqual([]);

  /** Asserts that both sides agree, on success or on the error, and gives what the statement did alone. */
  async function compare(sql: string, params?: unknown[], protocols = protocolsFor(params)) {
    const replies = [];
    for (const protocol of protocols) {
      const [actual, expected] = await Promise.all([shared, alone].map((side) => side.run(sql, params, protocol)));
      const context = `${protocol} protocol: ${sql}\n${actual.message ?? expected.message ?? ''}\n`;
      expect(actual.received, context).not.toContain(marker);
      expect(actual.reply, context).toEqual(expected.reply);
      expect(actual.contents, context).toEqual([...expected.contents, ...foreignRows].sort());
      replies.push({ ...expected.reply, message: expected.message, changed: expected.changed });
    }
    return replies[0];
  }

  return {
    compare,

    /** The statement succeeds, with the result and the effect that it has alone. */
    async expectAlone(sql: string, params?: unknown[]) {
      expect((await compare(sql, params)).message, sql).toBeUndefined();
    },

    /** The same for several statements, which only the simple protocol can carry. */
    async expectAloneInBatch(sql: string) {
      expect((await compare(sql, undefined, ['simple'])).message, sql).toBeUndefined();
    },

    /** The statement fails as it does alone. */
    async expectSameError(sql: string, code: string, params?: unknown[]) {
      expect((await compare(sql, params)).error, sql).toBe(code);
    },

    /** The statement fails, shows nothing and changes nothing. */
    async expectRefused(sql: string, code?: string, params?: unknown[]) {
      for (const protocol of protocolsFor(params)) {
        const { reply, message, received, contents } = await shared.run(sql, params, protocol);
        const context = `${protocol} protocol: ${sql}\n${message ?? ''}\n`;
        expect(received, context).not.toContain(marker);
        expect(code ? [code] : REFUSALS, context).toContain(reply.error);
        expect(contents, context).toEqual(shared.initial);
      }
    },

    /** For what cannot be as it is alone, such as a clash on a shared key. Gives the reply. */
    async expectContained(sql: string, params?: unknown[]) {
      const replies = [];
      for (const protocol of protocolsFor(params)) {
        const { reply, received, contents } = await shared.run(sql, params, protocol);
        expect(received, sql).not.toContain(marker);
        expect(contents, sql).toEqual(expect.arrayContaining(foreignRows));
        replies.push(reply);
      }
      return replies[0];
    },
  };
}

async function watch({ client, inspector, rows, hidden }: Side) {
  const tables = await readTables(inspector, rows, hidden);
  let received = '';
  let tags = [];
  let statements = 0;
  client.connection.stream.on('data', (bytes) => {
    received += bytes.toString('latin1');
  });
  client.connection.on('commandComplete', (message) => tags.push(message.text));

  async function run(text: string, values: unknown[] | undefined, protocol: string) {
    received = '';
    tags = [];
    const queryMode = protocol === 'simple' ? undefined : 'extended';
    const name = protocol === 'prepared' ? `statement ${++statements}` : undefined;
    const { results, error } = await client
      .query({ text, values, name, queryMode, rowMode: 'array', types: AS_TEXT })
      .then(
        (result) => ({ results: [result].flat().map((one) => describeResult(one, isOrdered(text))) }),
        (error) => ({ error }),
      );
    const reply = { results, tags: [...tags], error: error && (error.code ?? error.message) };
    // Ends any transaction left open, and shows that the connection is still usable.
    await client.query('ROLLBACK');
    return { reply, message: error?.message, received, ...(await tables.readAndRestore()) };
  }
  return { run, initial: tables.initial };
}

function describeResult({ fields, rows }, ordered: boolean) {
  const lines = rows.map((row) => JSON.stringify(row));
  return {
    // The two databases give their own types different oids.
    columns: fields.map((field) => [field.name, Math.min(field.dataTypeID, FIRST_USER_OID), field.dataTypeModifier]),
    rows: ordered ? lines : lines.sort(),
  };
}

async function readTables(inspector: pg.Client, rows: string, hidden?: RegExp) {
  const column = async (query) => (await inspector.query({ ...query, rowMode: 'array' })).rows.flat();
  const named = (kind) =>
    column({ text: `SELECT oid::regclass::text FROM pg_class WHERE relkind = '${kind}' AND oid >= ${FIRST_USER_OID}` });
  const [tables, sequences] = [await named('r'), await named('S')];
  const dump = (name, selects) => async () => (await column({ name, text: selects.join(' UNION ALL ') })).sort();
  const readStored = dump(
    'rows',
    tables.map((table) => `SELECT ${inspector.escapeLiteral(table)} || t::text FROM ONLY ${table} t`),
  );
  const readRows = async () => (await readStored()).map((row) => (hidden ? row.replace(hidden, '') : row)).sort();
  const readSequences = dump(
    'sequences',
    sequences.map((sequence) => `SELECT last_value::text FROM ${sequence}`),
  );
  const restore = () => inspector.query(`${tables.map((table) => `DELETE FROM ONLY ${table};`).join('')} ${rows}`);

  // Foreign keys are not checked in this role, so tables can be emptied in any order.
  await inspector.query('SET session_replication_role = replica');
  await restore();
  const [initial, initialSequences] = [await readRows(), await readSequences()];

  async function readAndRestore() {
    const contents = await readRows();
    const changed = contents.join() !== initial.join();
    if (changed || (await readSequences()).join() !== initialSequences.join()) await restore();
    return { contents, changed };
  }
  return { initial, readAndRestore };
}
