import type { RangeVar } from '@pgsql/types';
import { someNode, unwrap, unwrapAll } from '../../sql/ast.js';
import { parse } from '../../sql/parser.js';
import { Source } from '../../sql/source.js';
import type { Scope } from '../scope.js';
import { hasOnly } from './forms.js';
import { demand } from './requirements.js';
import { schemaNamed } from './routines.js';

/** Many plans assume the same, and parsing it costs as much as the rest of their proof. */
const proven = new Map<string, readonly RangeVar[]>();
const MOST_CHARACTERS = 1_000_000;
let characters = 0;

/** Parsing takes locks, so the tables must be within the tenant's reach. */
export function verifyAssumptions(sql: string, scope: Scope): void {
  for (const { schemaname = '', relname = '' } of proven.get(sql) ?? remember(sql, harmlessOn(sql))) {
    demand(schemaNamed(schemaname, scope)?.relations.has(relname), `its assumptions name "${relname}"`);
  }
}

function remember(sql: string, tables: readonly RangeVar[]): readonly RangeVar[] {
  characters += sql.length;
  if (characters <= MOST_CHARACTERS) proven.set(sql, tables);
  else {
    proven.clear();
    characters = 0;
  }
  return tables;
}

/**
 * Postgres only parses this statement, but it must be harmless even if run: it has no result, and a write meets no
 * row. Gives the tables that it names.
 */
function harmlessOn(sql: string): RangeVar[] {
  const [statement, another] = parse(new Source(sql));
  const select = unwrap(statement?.stmt, 'SelectStmt');
  demand(!another && hasOnly(select, 'withClause'), 'its assumptions have a result');
  const tables: RangeVar[] = [];
  for (const { ctequery } of unwrapAll(select?.withClause?.ctes, 'CommonTableExpr')) {
    const { relation, whereClause, ...more } = unwrap(ctequery, 'DeleteStmt') ?? {};
    const condition = unwrap(whereClause, 'A_Const')?.boolval;
    const meetsNoRow = condition && !condition.boolval && Object.keys(more).length === 0;
    demand(unwrap(ctequery, 'SelectStmt') || meetsNoRow, 'its assumptions could write');
    if (relation) tables.push(relation);
    someNode(ctequery, (node) => {
      if ('RangeVar' in node) tables.push(node.RangeVar);
      return false;
    });
  }
  return tables;
}
