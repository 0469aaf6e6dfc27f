import type { FuncCall, Node, SelectStmt } from '@pgsql/types';
import { constantText, someNode, stringsOf, unwrap, unwrapAll } from '../../sql/ast.js';
import { parseNameString } from '../../sql/name-string.js';
import { DENIED_SEQUENCE_MARKER } from '../foreign-row.js';
import { hasOwnObjects, hasTenantId, ownSchemaOf, type Scope } from '../scope.js';
import { hasOnly } from './forms.js';
import { pathOf } from './references.js';
import { demand, isTenantsSchema, ruleOf } from './requirements.js';
import { schemaNamed } from './routines.js';

// A name or an oid could be another tenant's object's, so it must be a harmless constant or pass through a guard.

/** The test in `(SELECT test FROM (SELECT value OFFSET 0) _pw_given (value))`. */
function guardTest(node: Node | undefined): Node | undefined {
  const [array] = builtInArguments(node, 'unnest') ?? [];
  const select = unwrap(unwrap(array ?? node, 'SubLink')?.subselect, 'SelectStmt');
  const [from, another] = select?.fromClause ?? [];
  const [target, extra] = unwrapAll(select?.targetList, 'ResTarget');
  const isGiven = !another && unwrap(from, 'RangeSubselect')?.alias?.aliasname === '_pw_given';
  const isTested = !extra && !unwrap(target?.val, 'ColumnRef');
  return isGiven && isTested && hasOnly(select, 'targetList', 'fromClause') ? target?.val : undefined;
}

/** The part of a guard or a filter that finds an object, in order to judge it. */
export function lookupIn(node: Node): object | undefined {
  const link = unwrap(node, 'SubLink');
  if (!link) return undefined;
  const select: SelectStmt = unwrap(link.subselect, 'SelectStmt') ?? {};
  const { alias, subquery } = unwrap(select.fromClause?.[0], 'RangeSubselect') ?? {};
  return link.subLinkType === 'EXISTS_SUBLINK' && alias?.aliasname === '_pw_in' ? subquery : guardTest(node);
}

export function builtInArguments(node: Node | undefined, ...names: string[]): Node[] | undefined {
  const { funcname, args = [] } = unwrap(node, 'FuncCall') ?? {};
  const [schema, name = ''] = stringsOf(funcname);
  return schema === 'pg_catalog' && names.includes(name) ? args : undefined;
}

const stringIn = (node: Node | undefined) => {
  const constant = unwrap(node, 'A_Const');
  return constant?.sval ? (constantText(constant) ?? undefined) : undefined;
};

/** For a cast to `regclass` or the like. */
export function verifyIdentifierCast(value: Node | undefined, type: string, isArray: boolean, scope: Scope): void {
  const isOwnOid = builtInArguments(value, 'pg_my_temp_schema') || pathOf(value).at(-1) === 'tableoid';
  if (unwrap(value, 'A_Const')?.isnull || isOwnOid || guardTest(value)) return;
  const isOpen = (name: string) => {
    if (type === 'regnamespace') return name !== 'partywall' && scope.catalog.schemas.has(name);
    if (!name.replace(/^pg_catalog\./i, '').includes('.')) return !/^\s*\d/.test(name);
    const [, schema = ''] = parseNameString(name)?.reverse() ?? [];
    return schema === 'pg_temp' || schemaNamed(schema, scope) !== undefined;
  };
  const text = stringIn(value);
  const names = isArray ? text?.slice(1, -1).split(',') : text === undefined ? undefined : [text];
  demand(names?.every(isOpen), `a cast to ${type} is not guarded`);
}

/** Where the object is among the arguments, if not first. A negative index counts from the end. */
function objectIndex(name: string): number {
  if (name === 'has_column_privilege') return -3;
  if (name.startsWith('has_')) return -2;
  return name === 'pg_get_expr' ? 1 : 0;
}

export function verifyDescribingCall(name: string, { args = [] }: FuncCall): void {
  demand(guardTest(args.at(objectIndex(name))), `${name} could describe another tenant's object`);
}

export function verifySequenceCall(name: string, { args: [given] = [] }: FuncCall, scope: Scope): void {
  demand(hasTenantId(scope) || hasOwnObjects(scope), `${name} is called with no tenant`);
  if (!given) return;
  const canFail = (node: Node) => stringIn(builtInArguments(node, 'current_setting')?.[0]) === DENIED_SEQUENCE_MARKER;
  if (someNode(guardTest(given), canFail)) return;
  const [schema = '', relation = ''] = parseNameString(stringIn(unwrap(given, 'TypeCast')?.arg) ?? '') ?? [];
  if (schema === 'pg_temp') return;
  const sequence = schemaNamed(schema, scope)?.relations.get(relation);
  const isOpen = sequence && (schema === ownSchemaOf(scope) || ruleOf(sequence, scope)?.kind !== 'hidden');
  demand(isOpen, `${name} could use a sequence that is closed to the tenant`);
  demand(name !== 'setval' || isTenantsSchema(schema, scope), 'it sets a shared sequence');
}
