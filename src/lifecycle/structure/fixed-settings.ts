import type pg from 'pg';
import { quoteLiteral } from '../../sql/quote.js';

/** Under these, a value's text means the same on every server. */
export const TEXT_SETTINGS = {
  DateStyle: 'ISO, MDY',
  IntervalStyle: 'postgres',
  TimeZone: 'UTC',
  extra_float_digits: '3',
  bytea_output: 'hex',
  lc_monetary: 'C',
  xmloption: 'content',
  array_nulls: 'on',
  standard_conforming_strings: 'on',
  quote_all_identifiers: 'off',
};

export function setLocally(settings: Readonly<Record<string, string>>): string {
  const calls = Object.entries(settings).map(
    ([name, value]) => `pg_catalog.set_config(${quoteLiteral(name)}, ${quoteLiteral(value)}, true)`,
  );
  return `SELECT ${calls.join(', ')}`;
}

export const isInTransaction = (client: pg.ClientBase): boolean => client.getTransactionStatus() !== 'I';

/** Runs `read` in the caller's transaction, or in one of its own, and then undoes whatever it set or changed. */
export async function readWith<T>(
  client: pg.Client,
  settings: Readonly<Record<string, string>>,
  read: () => Promise<T>,
): Promise<T> {
  const [begin, undo] = isInTransaction(client)
    ? ['SAVEPOINT partywall_read', 'ROLLBACK TO partywall_read; RELEASE partywall_read']
    : ['BEGIN ISOLATION LEVEL REPEATABLE READ', 'ROLLBACK'];
  let result: T;
  try {
    await client.query(`${begin}; ${setLocally({ ...TEXT_SETTINGS, ...settings })}`);
    result = await read();
  } catch (error) {
    await client.query(undo).catch(() => {});
    throw error;
  }
  await client.query(undo);
  return result;
}
