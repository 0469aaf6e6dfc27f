import type { Relation } from '../../catalog/catalog.js';
import { chainOf, displayName, isAllowed, parentsOf, planText, ruleFor } from '../../isolation/index.js';
import { quoteQualified } from '../../sql/quote.js';
import { callableRoutines, holdsRows, sharedRelations } from '../inspection.js';
import { counted, yamlName } from '../wording.js';
import type { Examination, Finding } from './finding.js';
import { viewsOverTenants } from './privileges.js';

export const describeRelation = (relation: Relation): string =>
  `${relation.kind.endsWith('view') ? relation.kind.replace('-', ' ') : 'table'} ${displayName(relation)}`;

const hide = (relation: Relation) => `tables: { ${yamlName(displayName(relation))}: hidden }`;

/** Asks the planner itself. Hardening is left out here, since it has a check of its own. */
export function* refusedRelations(examination: Examination): Iterable<Finding> {
  const scope = { ...examination.scope, rules: { ...examination.scope.rules, hardened: false } };
  for (const relation of sharedRelations(scope.catalog)) {
    const rule = ruleFor(relation, scope);
    if (relation.kind === 'sequence' || rule?.kind === 'hidden') continue;
    if (!rule && parentsOf(relation, scope.catalog).some((parent) => !ruleFor(parent, scope))) continue;
    if (rule?.kind === 'through' && holdsRows(relation) && 'problem' in chainOf(relation, scope)) continue;
    const outcome = planText(`SELECT * FROM ${quoteQualified(relation)}`, scope);
    if (outcome.kind !== 'refusal') continue;

    const unruled = holdsRows(relation) && !rule;
    const advice = unruled
      ? `Add the column ${scope.rules.tenantColumn}, name another with \`{ column: … }\`, name a foreign key with \`{ through: … }\`, mark it \`global\` for all to read, or hide it:`
      : `${outcome.hint ?? ''} If tenants do not need it, hide it:`.trim();
    yield {
      check: unruled ? 'no-rule' : relation.kind === 'view' ? 'refused-view' : 'refused-table',
      severity: relation.extension ? 'note' : 'warning',
      subject: describeRelation(relation),
      problem: `Tenants are refused: ${outcome.message}. ${outcome.detail ?? ''}`.trim(),
      fix: { advice, config: hide(relation) },
    };
  }
}

export async function* globalTenantData(examination: Examination): AsyncIterable<Finding> {
  const { scope, owned } = examination;
  const derived = new Set((await viewsOverTenants(examination)).map(({ oid }) => oid));
  const tenantTables = new Set([...owned.values()].map(displayName));
  for (const relation of sharedRelations(scope.catalog)) {
    if (ruleFor(relation, scope)?.kind !== 'global' || relation.parents.length > 0) continue;
    const key = relation.foreignKeys.find(({ target }) => tenantTables.has(displayName(target)));
    const sign =
      (relation.columns.some(({ name }) => name === scope.rules.tenantColumn) && 'has the tenant column') ||
      (derived.has(relation.oid) && "is computed from tenants' rows") ||
      (key && `points at ${displayName(key.target)}, whose rows are tenants'`);
    if (!sign) continue;
    yield {
      check: 'global-tenant-data',
      severity: 'warning',
      subject: describeRelation(relation),
      problem: `It is \`global\`, so every tenant reads all of it, but it ${sign}.`,
      fix: { advice: 'Filter it by a `column` or `through` a key, or hide it:', config: hide(relation) },
    };
  }
}

export function* untrustedFunctions({ scope }: Examination): Iterable<Finding> {
  const refused = callableRoutines(scope.catalog).filter((routine) => !isAllowed(routine, scope));
  const names = [...new Set(refused.map(displayName))];
  const [first] = names;
  if (first === undefined) return;
  yield {
    check: 'untrusted-function',
    severity: 'note',
    subject: counted(names.length, 'untrusted function'),
    problem: `Tenants cannot call ${names.join(', ')}.`,
    fix: {
      advice: "Trust one only if it reads and writes no tenant's rows, or under `hardened`. For example:",
      config: `functions: { trusted: [${yamlName(first)}] }`,
    },
  };
}
