import type { Node } from '@pgsql/types';
import type { Relation, Routine } from '../../catalog/catalog.js';
import { stringsOf, unwrap } from '../../sql/ast.js';
import { Splicer } from '../../sql/splicer.js';
import { findRoutines } from '../functions/routines.js';
import { pinSchema } from '../names/schemas.js';
import { unsupported } from '../refused.js';
import type { Scope } from '../scope.js';
import { FixedValues } from './fix-values.js';
import { OperandTypes } from './operand-types.js';
import { edited, nodesOf, type Passage, readPassage } from './passage.js';
import { OperatorPins, operatorsOnPath } from './pin-operators.js';
import { READ_BY_TYPE } from './value-settings.js';

/** Where a role's condition looks up its names. Nothing that the client can set or make changes it. */
export const conditionScope = (scope: Scope): Scope => ({
  ...scope,
  role: undefined,
  temporary: new Map(),
  searchPath: scope.rules.sharedSchemas,
  clientPath: scope.searchPath,
});

/** The condition with its dates and times fixed, and the settings that it reads even so. */
export function withFixedValues(passage: Passage, relation: Relation, scope: Scope) {
  const text = new Splicer(passage.source);
  const types = new OperandTypes(passage.root, conditionScope(scope), relation);
  const { settings } = new FixedValues(text, types).apply(passage.root);
  addViewSettings(types, settings, new Set([relation]));
  return { passage: edited(passage, text), settings };
}

/** A view follows the session's settings, as it does in Postgres. */
function addViewSettings({ items, scope }: OperandTypes, settings: Set<string>, seen: Set<Relation>): void {
  for (const { relation } of items) {
    if (relation?.definition === undefined || seen.has(relation)) continue;
    const passage = readPassage(relation.definition);
    const text = new Splicer(passage.source);
    const types = new OperandTypes(passage.root, scope);
    for (const setting of new FixedValues(text, types).apply(passage.root).settings) settings.add(setting);
    if (edited(passage, text) !== passage) for (const setting of READ_BY_TYPE.get('date') ?? []) settings.add(setting);
    addViewSettings(types, settings, seen.add(relation));
  }
}

/** The condition, spelt so that the client's search_path finds what the default one would. */
export function withFixedNames(passage: Passage, relation: Relation, client: Scope): Passage {
  if (client.searchPath.join('\0') === client.rules.sharedSchemas.join('\0')) return passage;
  const usual = conditionScope(client);
  const text = new Splicer(passage.source);
  const types = new OperandTypes(passage.root, usual, relation);
  for (const node of nodesOf(passage.root)) {
    pinFunction(node, types, text, client);
    requirePlainCollation(node);
  }
  const binding = { meant: (symbol: string) => operatorsOnPath(symbol, usual), isHarmless: () => false };
  new OperatorPins(text, types, binding, client).apply(passage.root);
  return edited(passage, text);
}

/** The rewriter leaves a call free to choose between overloads in several schemas. */
function pinFunction(node: Node, types: OperandTypes, text: Splicer, client: Scope): void {
  const call = unwrap(node, 'FuncCall');
  const [name = '', qualified] = stringsOf(call?.funcname);
  if (!call || qualified !== undefined) return;
  const find = (scope: Scope) =>
    findRoutines({ schema: undefined, name, position: undefined }, call.args?.length ?? 0, scope);
  const [meant, found] = [find(types.scope), find(client)];
  if (meant.length === found.length && meant.every((routine, at) => routine === found[at])) return;
  const schemasOf = (routines: readonly Routine[]) => [...new Set(routines.map(({ schema }) => schema))];
  if (schemasOf(meant).length <= 1) return;
  const [schema, another] = schemasOf(types.routinesOf(call));
  if (schema === undefined || another !== undefined) refuseName(`function ${name}`);
  pinSchema(text, call.location, 1, schema);
}

/** The catalog does not list collations, so only those that every database has in `pg_catalog` may be bare. */
function requirePlainCollation(node: Node): void {
  const [name, qualified] = stringsOf(unwrap(node, 'CollateClause')?.collname);
  if (name !== undefined && qualified === undefined && !['C', 'POSIX', 'default'].includes(name))
    refuseName(`collation "${name}"`);
}

function refuseName(what: string): never {
  unsupported(`its ${what} could mean something else under this search_path`, {
    hint: 'Reset the search_path, or under `roles` write the name with its schema.',
  });
}
