import type { Node, RangeVar } from '@pgsql/types';
import { stringsOf, unwrap } from '../../sql/ast.js';
import type { Scope } from '../scope.js';
import { conjuncts } from './forms.js';
import { demand } from './requirements.js';

const words = (list: string) => new Set(list.split(/\s+/));

/** What holds nothing of any tenant's. */
const COMMON = words(`pg_am pg_auth_members pg_available_extension_versions pg_available_extensions
  pg_foreign_data_wrapper pg_foreign_server pg_group pg_language pg_publication pg_roles pg_settings pg_tablespace
  pg_timezone_abbrevs pg_timezone_names pg_user pg_wait_events administrable_role_authorizations applicable_roles
  enabled_roles foreign_data_wrappers foreign_servers information_schema_catalog_name sql_features
  sql_implementation_info sql_parts sql_sizing`);

/** Besides those named after a schema, the columns that say whose a row is. */
const OWNER_COLUMNS = words(`adrelid aggfnoid amopfamily amprocfamily attrelid castsource casttarget datname enumtypid
  ev_class ftrelid indrelid inhparent inhrelid mapcfg nspname objid objoid partrelid pnnspid polrelid prrelid refobjid
  rngtypid schema_name schemaname seqrelid stxrelid tgconstrrelid tgrelid trftype`);

/** No filter on objects makes these safe: they count or quote rows and sessions. */
const NEVER_SHOWN = /^pg_(stat(?!istic_ext$|(io)?_(all|user)_(tables|indexes|sequences)$)|shdepend$|seclabels$)/;

/** `condition` is the ON of the inner join that the table is the left side of, if any. */
export function verifySystemRead(table: RangeVar, condition: Node | undefined, scope: Scope): void {
  const { schemaname = '', relname = '', alias } = table;
  if (COMMON.has(relname)) return;
  const parts = conjuncts(condition);
  const constant = unwrap(condition, 'A_Const')?.boolval;
  if (constant && !constant.boolval) return;

  // A borrowed connection's portals and locks are all its client's.
  if (relname === 'pg_cursors' && condition) return;
  if (relname === 'pg_locks') {
    const isOwn = parts.some((part) => isOwnProcess(part, alias?.aliasname ?? relname));
    demand(isOwn && !alias?.colnames, '"pg_locks" shows other sessions');
    return;
  }

  const owners = (scope.catalog.schemas.get(schemaname)?.relations.get(relname)?.columns ?? [])
    .map(({ name }) => name)
    .filter((name) => OWNER_COLUMNS.has(name) || /(namespace|_schema)$/.test(name));
  demand(owners.length > 0 && !NEVER_SHOWN.test(relname), `"${relname}" is not empty`);
  demand(!alias?.colnames, `"${relname}" has its columns renamed`);
  const qualifier = alias ? [alias.aliasname] : [schemaname, relname];
  for (const column of owners) {
    const path = JSON.stringify([...qualifier, column].map((sval) => ({ String: { sval } })));
    const isColumn = (node: Node) => JSON.stringify(unwrap(node, 'ColumnRef')?.fields) === path;
    const isTested = parts.some((part) => holds(part, isColumn) && holds(part, (node) => conceals(node, scope)));
    demand(isTested, `"${relname}" is read without a filter on "${column}"`);
  }
}

function isOwnProcess(test: Node, table: string): boolean {
  const { name, lexpr, rexpr } = unwrap(test, 'A_Expr') ?? {};
  const column = stringsOf(unwrap(lexpr, 'ColumnRef')?.fields).slice(-2);
  const parts = [column, stringsOf(name), stringsOf(unwrap(rexpr, 'FuncCall')?.funcname)];
  return parts.map((part) => part.join('.')).join(' ') === `${table}.pid pg_catalog.= pg_catalog.pg_backend_pid`;
}

/** Every filter comes down to one of two tests: not the tenants' prefix, or this database. */
function conceals(node: Node, { rules }: Scope): boolean {
  const argumentsOf = (call: Node | undefined, name: string) => {
    const { funcname, args = [] } = unwrap(call, 'FuncCall') ?? {};
    return stringsOf(funcname).join('.') === `pg_catalog.${name}` ? args : undefined;
  };
  const { name, rexpr } = unwrap(node, 'A_Expr') ?? {};
  if (argumentsOf(rexpr, 'current_database')) return stringsOf(name).join('.') === 'pg_catalog.=';
  const isPrefixTest = (test: Node) =>
    unwrap(argumentsOf(test, 'starts_with')?.[1], 'A_Const')?.sval?.sval === rules.schemaPrefix;
  return unwrap(node, 'BoolExpr')?.boolop === 'NOT_EXPR' && holds(node, isPrefixTest);
}

const holds = (tree: object, test: (node: Node) => boolean): boolean =>
  test(tree as Node) || Object.values(tree).some((child) => typeof child === 'object' && holds(child, test));
