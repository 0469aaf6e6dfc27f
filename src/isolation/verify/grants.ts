import type { Relation } from '../../catalog/catalog.js';
import { ACTIONS, type Action, type Grant } from '../../config/config.js';
import { ownSchemaOf, type Scope } from '../scope.js';
import { demand, relationNamed } from './requirements.js';

const UNLIMITED: Grant = { allow: ACTIONS, where: undefined, hide: [] };

/** The verifier's own reading of the role. It must allow these actions. */
export function grantOf(relation: Relation, actions: readonly Action[], scope: Scope): Grant {
  if (scope.role === undefined) return UNLIMITED;
  const role = scope.rules.roles?.get(scope.role);
  const nearest = ({ schema, name, parents }: Relation): (Grant | undefined)[] => {
    const grant = role?.get(`${schema === ownSchemaOf(scope) ? 'public' : schema}.${name}`) ?? role?.get(name);
    const above = parents.flatMap(
      (parent) => relationNamed({ schemaname: parent.schema, relname: parent.name }, scope) ?? [],
    );
    return grant || above.length === 0 ? [grant] : above.flatMap(nearest);
  };
  const [grant, ...others] = new Set(nearest(relation));
  demand(grant && others.length === 0, `the role does not list "${relation.name}"`);
  for (const action of actions) demand(grant.allow.includes(action), `the role may not ${action} "${relation.name}"`);
  return grant;
}
