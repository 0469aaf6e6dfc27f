import pg from 'pg';
import { quoteIdentifier, quoteLiteral, quoteQualified } from '../../sql/quote.js';
import { TenantError } from '../../tenants/tenant-error.js';
import { label, writableColumns } from '../rows/moved-rows.js';
import type { TenantTable } from '../rows/shared-tables.js';
import { asOneStatement, runWithoutTriggers } from '../rows/triggers.js';
import { badExport, type CarriedTable } from './parts.js';

/** A temporary table where a shared table's rows wait to be checked. */
export interface Stage {
  readonly target: TenantTable;
  readonly name: string;
  readonly columns: readonly string[];
}

export async function makeStage(client: pg.Client, tables: readonly TenantTable[], table: CarriedTable, index: number) {
  const target = tables.find(({ relation }) => relation.schema === table.schema && relation.name === table.name);
  if (!target)
    throw new TenantError(
      'conflict',
      `the tenant has rows for ${label(table)}, which is not a table of tenants' rows here`,
    );
  const missing = table.columns.find((column) => !writableColumns(target.relation).includes(column));
  if (missing !== undefined)
    throw new TenantError('conflict', `${label(table)} has no column "${missing}" here; migrate it first`);

  const name = `pg_temp.partywall_stage_${index}`;
  await client.query(`CREATE TEMP TABLE ${name} ON COMMIT DROP AS
    SELECT ${table.columns.map(quoteIdentifier).join(', ')} FROM ${target.source} WITH NO DATA`);
  return { target, name, columns: table.columns } satisfies Stage;
}

/** Puts the staged rows, which must all have the id `from`, into their tables with the id `to`. */
export async function insertStaged(client: pg.Client, stages: readonly Stage[], from: string, to: string) {
  if (stages.length === 0) return;
  const notOurs = ({ relation }: TenantTable) =>
    badExport(`the export has rows for ${label(relation)} that are not this tenant's`);

  for (const { target, name, columns } of stages) {
    const { idColumn, key } = target;
    if (idColumn === undefined || !columns.includes(idColumn)) continue;
    const column = quoteIdentifier(idColumn);
    const strays = await client.query(
      `SELECT FROM ${name} WHERE (${column} ${key.equals} ${quoteLiteral(from)}::${key.type}) IS NOT TRUE LIMIT 1`,
    );
    if (strays.rowCount) throw notOurs(target);
    if (from !== to) await client.query(`UPDATE ${name} SET ${column} = ${quoteLiteral(to)}`);
  }

  const inserts = stages.map(({ target, name, columns }) => {
    const list = columns.map(quoteIdentifier).join(', ');
    return `INSERT INTO ${quoteQualified(target.relation)} (${list}) OVERRIDING SYSTEM VALUE SELECT ${list} FROM ${name}`;
  });
  const tables = stages.map(({ target }) => target);
  await runWithoutTriggers(client, tables, 'insert', asOneStatement(inserts)).catch((error: unknown) => {
    if (!(error instanceof pg.DatabaseError) || !error.code?.startsWith('23')) throw error;
    const what = error.code === '23505' || error.code === '23P01' ? 'collides with one' : 'does not fit';
    throw new TenantError(
      'conflict',
      `a row ${what} in ${error.schema}.${error.table}: ${error.message}. ${error.detail ?? ''}`.trim(),
    );
  });

  // The tenant had no rows here, so this holds whatever decides whose a row is, a generated column included.
  for (const { target, name, columns } of stages) {
    // Counting alone would miss a stray row if a new parent had adopted an orphan, which a NOT VALID key allows.
    if (target.steps[0]?.key.columns.every((column) => columns.includes(column))) {
      const strays = `SELECT FROM ${name} t WHERE NOT ${target.owns('t', quoteLiteral(to))} LIMIT 1`;
      if ((await client.query(strays)).rowCount) throw notOurs(target);
    }
    const own = `SELECT count(*) FROM ${target.source} t WHERE ${target.owns('t', quoteLiteral(to))}`;
    if ((await client.query(`SELECT WHERE (${own}) <> (SELECT count(*) FROM ${name})`)).rowCount) throw notOurs(target);
  }
}
