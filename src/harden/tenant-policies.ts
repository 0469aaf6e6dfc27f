import type { Relation } from '../catalog/catalog.js';
import { OWN_DELETE_POLICY, OWN_UPDATE_POLICY, TENANT_POLICY, TENANT_SETTING } from '../catalog/tenant-role.js';
import {
  chainCondition,
  chainOf,
  displayName,
  endsInSharedRows,
  type Scope,
  tenantColumn,
} from '../isolation/index.js';
import { quoteIdentifier, quoteQualified } from '../sql/quote.js';
import type { Restriction } from './policies.js';

/** SQL for the id of the tenant that a statement runs for, as this type. */
export type CurrentId = (type: string) => string;

export const idInSetting: CurrentId = (type) =>
  `NULLIF(pg_catalog.current_setting('${TENANT_SETTING}', true), '')::${type}`;

/** The policies of a table with a `column` or a `through` rule. Rows must meet the `covered` conditions too. */
export function tenantPolicies(
  relation: Relation,
  covered: readonly string[],
  scope: Scope,
  currentId: CurrentId,
): Restriction[] | { readonly problem: string } {
  const chain = chainOf(relation, scope);
  if ('problem' in chain) return chain;
  const column = chain.root.columns.find(({ name }) => name === chain.column);
  if (!column) return { problem: `The rule for table "${displayName(chain.root)}" names a column that it lacks.` };

  const { equals, type } = tenantColumn(chain.root, column, scope);
  const rowsWhere = (test: (owner: string) => string) => {
    const atRoot = (root: string) => test(`${root}.${quoteIdentifier(column.name)}`);
    return [chainCondition(quoteQualified(relation), chain.steps, atRoot, scope), ...covered].join(' AND ');
  };
  // A plain equality, which an index can serve.
  const isTenant = (owner: string) => `${owner} ${equals} ${currentId(type)}`;
  const own = rowsWhere(isTenant);
  if (!endsInSharedRows(chain, scope)) return [{ name: TENANT_POLICY, command: 'ALL', using: own }];

  const readable = rowsWhere((owner) => `(${isTenant(owner)} OR ${owner} IS NULL)`);
  return [
    { name: TENANT_POLICY, command: 'ALL', using: readable, check: own },
    { name: OWN_UPDATE_POLICY, command: 'UPDATE', using: own },
    { name: OWN_DELETE_POLICY, command: 'DELETE', using: own },
  ];
}
