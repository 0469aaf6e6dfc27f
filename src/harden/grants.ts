import { quoteIdentifier } from '../sql/quote.js';
import type { Securable } from './securables.js';

/** Without TRUNCATE, which no policy holds back. */
export const READ_AND_WRITE = ['SELECT', 'INSERT', 'UPDATE', 'DELETE'];

/** What a schema tenant needs of each thing in its own schema. */
export const IN_TENANT_SCHEMA: Record<Securable['kind'], readonly string[]> = {
  database: [],
  schema: ['USAGE'],
  table: [...READ_AND_WRITE, 'TRUNCATE'],
  sequence: ['USAGE', 'SELECT', 'UPDATE'],
  routine: ['EXECUTE'],
  'future tables': [...READ_AND_WRITE, 'TRUNCATE'],
  'future sequences': ['USAGE', 'SELECT', 'UPDATE'],
};

type Grantable = Pick<Securable, 'kind' | 'target'>;

function change(verb: 'GRANT' | 'REVOKE', privileges: readonly string[], { kind, target }: Grantable, role: string) {
  if (privileges.length === 0) return [];
  const on = (object: string) =>
    `${verb} ${privileges.join(', ')} ON ${object} ${verb === 'GRANT' ? 'TO' : 'FROM'} ${quoteIdentifier(role)}`;
  if (kind !== 'future tables' && kind !== 'future sequences') return [on(`${kind.toUpperCase()} ${target}`)];
  return [`ALTER DEFAULT PRIVILEGES IN SCHEMA ${target} ${on(kind === 'future tables' ? 'TABLES' : 'SEQUENCES')}`];
}

/** The statements that leave `role` with just `wanted`, and any other tenants' role with nothing. */
export function grantChanges(securable: Securable, wanted: readonly string[], role: string): string[] {
  const heldBy = (holder: string) => [
    ...new Set(securable.held.filter((grant) => grant.role === holder).map((grant) => grant.privilege)),
  ];
  const revokes = [...new Set(securable.held.map((grant) => grant.role))].flatMap((holder) => {
    const surplus = heldBy(holder).filter((privilege) => holder !== role || !wanted.includes(privilege));
    return change('REVOKE', surplus, securable, holder);
  });
  const lacking = wanted.filter((privilege) => !heldBy(role).includes(privilege));
  return [...revokes, ...change('GRANT', lacking, securable, role)];
}

/** Opens a new tenant schema to `role`: what it holds now, and what the role that runs these makes in it later. */
export function tenantSchemaGrants(schema: string, role: string): string[] {
  const target = quoteIdentifier(schema);
  const onAll = (kind: 'table' | 'sequence') =>
    `GRANT ${IN_TENANT_SCHEMA[kind].join(', ')} ON ALL ${kind.toUpperCase()}S IN SCHEMA ${target} TO ${quoteIdentifier(role)}`;
  const kinds = ['schema', 'future tables', 'future sequences'] as const;
  return [
    ...kinds.flatMap((kind) => change('GRANT', IN_TENANT_SCHEMA[kind], { kind, target }, role)),
    onAll('table'),
    onAll('sequence'),
  ];
}
