// Views and `BEGIN ATOMIC` bodies that Postgres ties to a key, as when they group by it and select other columns.
import type { Node, RangeVar, SelectStmt } from '@pgsql/types';
import { stringsOf } from '../sql/ast.js';
import { parse } from '../sql/parser.js';
import { quoteIdentifier } from '../sql/quote.js';
import { Source } from '../sql/source.js';
import { type Edit, edited } from './definitions.js';
import { type Index, optionsOf, type Query } from './keys.js';

export interface Dependant {
  readonly label: string;
  readonly constraints: readonly number[];
  /** Replaces it in place, so that its grants, comments, triggers and own dependants stay. Null if nothing can. */
  readonly definition: string | null;
  /** Takes its place while the key is away. */
  readonly standIn: string;
}

const DEPENDANTS = `
  SELECT coalesce(CASE v.relkind WHEN 'v' THEN 'view ' ELSE 'materialized view ' END || v.oid::regclass,
      pg_describe_object(classid, objid, 0)) AS label, constraints,
    CASE WHEN v.relkind = 'v' THEN format('CREATE OR REPLACE VIEW %s%s AS%s', v.oid::regclass,
        ' WITH (' || ${optionsOf('v')} || ')', rtrim(pg_get_viewdef(v.oid), ';'))
      ELSE rtrim(pg_get_functiondef(p.oid), E'\\n') END AS definition,
    CASE WHEN v.relkind = 'v' THEN format('CREATE OR REPLACE VIEW %s AS SELECT %s', v.oid::regclass, (
        SELECT string_agg(format('NULL::%s%s AS %I', format_type(atttypid, atttypmod),
          ' COLLATE ' || nullif(attcollation, 0)::regcollation, attname), ', ' ORDER BY attnum)
        FROM pg_attribute WHERE attrelid = v.oid AND attnum > 0))
      ELSE 'SET check_function_bodies = off; ' || replace(pg_get_functiondef(p.oid), pg_get_function_sqlbody(p.oid), 'AS $$$$')
        || '; RESET check_function_bodies' END AS "standIn"
  FROM (SELECT classid, objid, array_agg(refobjid) AS constraints FROM pg_depend
    WHERE refclassid = 'pg_constraint'::regclass AND refobjid = ANY ($1::oid[]) AND deptype = 'n' GROUP BY 1, 2) d
  LEFT JOIN pg_rewrite r ON classid = 'pg_rewrite'::regclass AND r.oid = objid AND rulename = '_RETURN'
  LEFT JOIN pg_class v ON v.oid = r.ev_class
  LEFT JOIN pg_proc p ON classid = 'pg_proc'::regclass AND p.oid = objid ORDER BY 1`;

export async function readDependants(query: Query, indexes: readonly Index[]): Promise<Dependant[]> {
  return query<Dependant>(DEPENDANTS, [indexes.flatMap(({ constraint }) => constraint ?? [])]);
}

/** A primary key that gains or loses the tenant column. */
export interface Regrouping {
  readonly key: Index;
  readonly column: string;
}

/** Every object in a tree, whether it is wrapped as a node or not. */
export function* objectsIn(node: unknown): Generator<object> {
  if (typeof node !== 'object' || node === null) return;
  yield node;
  for (const child of Object.values(node)) yield* objectsIn(child);
}

export function tablesIn(node: Node | undefined): RangeVar[] {
  if (node && 'JoinExpr' in node) return [node.JoinExpr.larg, node.JoinExpr.rarg].flatMap(tablesIn);
  if (node && 'RangeTableSample' in node) return tablesIn(node.RangeTableSample.relation);
  return node && 'RangeVar' in node ? [node.RangeVar] : [];
}

/** Where a query groups by a whole key, makes it group by what the key becomes. */
export function regrouped(definition: string, keys: readonly Regrouping[]): string {
  const source = new Source(definition);
  const { tokens } = source;
  const edits: Edit[] = [];
  for (const { groupClause = [], fromClause = [] } of objectsIn(parse(source)) as Iterable<SelectStmt>) {
    const grouped = groupClause.flatMap((item) => {
      if (!('ColumnRef' in item)) return [];
      const { fields = [], location = 0 } = item.ColumnRef;
      const [name, table] = fields.map((field) => ('String' in field ? field.String.sval : '')).reverse();
      return [{ name, table, first: tokens.at(location), length: 2 * fields.length - 1 }];
    });
    for (const { schemaname, relname = '', alias } of fromClause.flatMap(tablesIn)) {
      const found = keys.find(({ key }) => key.relation[0] === schemaname && key.relation[1] === relname);
      if (!found) continue;
      const known = alias?.aliasname ?? relname;
      const renamed = (column: string) => stringsOf(alias?.colnames)[found.key.tableColumns.indexOf(column)] ?? column;
      const itemFor = (column: string) =>
        grouped.find(({ name, table = known }) => name === renamed(column) && table === known);
      const [lead] = found.key.columns.map(itemFor);
      if (!lead || !found.key.columns.every(itemFor)) continue;
      const own = itemFor(found.column);
      if (!own) {
        const at = tokens.start(lead.first);
        edits.push([at, at, `${quoteIdentifier(known)}.${quoteIdentifier(renamed(found.column))}, `]);
      } else if (found.key.columns.includes(found.column) && tokens.is(own.first + own.length, ',')) {
        edits.push([tokens.start(own.first), tokens.start(own.first + own.length + 1), '']);
      }
    }
  }
  return edited(source, edits);
}
