import { closest } from 'fastest-levenshtein';
import type { Relation } from '../../catalog/catalog.js';
import type { Grant, LoginConfig } from '../../config/config.js';
import {
  displayName,
  grantFor,
  isExpanded,
  planText,
  readCondition,
  render,
  type Scope,
  serverPath,
  settingsReadBy,
  withOwnSchema,
} from '../../isolation/index.js';
import { quoteLiteral, quoteQualified } from '../../sql/quote.js';
import { serverError, sharedRelations } from '../inspection.js';
import { yamlName } from '../wording.js';
import type { Examination, Finding } from './finding.js';

interface Granted {
  readonly role: string;
  readonly relation: Relation;
  readonly grant: Grant;
}

/** Tries each role on the shared tables that it names, and on one schema tenant's. */
export async function* roleRules(examination: Examination): AsyncIterable<Finding> {
  const { scope, sampleSchema } = examination;
  const relations = [...sharedRelations(scope.catalog), ...(sampleSchema?.relations.values() ?? [])];
  for (const role of scope.rules.roles?.keys() ?? []) {
    for (const relation of relations) {
      const grant = grantFor(relation, { ...scope, role });
      if (!grant) continue;
      if (
        isExpanded(relation, sampleSchema ? withOwnSchema(scope, sampleSchema) : scope) &&
        (grant.where || grant.hide.length > 0)
      ) {
        const problem = 'A view takes only `allow`, so the role is refused it.';
        const fix = { advice: 'Put `where` and `hide` on the tables that the view reads.' };
        yield { check: 'invalid-rule', severity: 'error', subject: subjectOf({ role, relation, grant }), problem, fix };
        continue;
      }
      yield* missingColumns({ role, relation, grant });
      yield* rejectedCondition(examination, { role, relation, grant });
      yield* fixedSettings(examination, { role, relation, grant });
    }
  }
}

const subjectOf = ({ role, relation }: Granted) => `role ${role} on ${displayName(relation)}`;

function* missingColumns(granted: Granted): Iterable<Finding> {
  const columns = granted.relation.columns.map(({ name }) => name);
  for (const name of granted.grant.hide) {
    if (columns.includes(name)) continue;
    const nearest = columns.length > 0 ? ` The nearest column is ${yamlName(closest(name, columns))}.` : '';
    yield {
      check: 'unknown-column',
      severity: 'error',
      subject: subjectOf(granted),
      problem: `It hides ${name}, but there is no such column.`,
      fix: { advice: `Correct \`hide\`.${nearest}` },
    };
  }
}

/** The scope of a tenant to which the relation is open. */
const scopeFor = (relation: Relation, { scope, sampleSchema }: Examination): Scope =>
  relation.schema === sampleSchema?.name ? withOwnSchema(scope, sampleSchema) : scope;

function* fixedSettings(examination: Examination, granted: Granted): Iterable<Finding> {
  const { relation, grant } = granted;
  const settings =
    grant.where === undefined ? [] : settingsReadBy(grant.where, relation, scopeFor(relation, examination));
  // No driver changes this one, and every list of values in an attribute depends on it.
  if (settings.every((name) => name === 'array_nulls')) return;
  yield {
    check: 'fixed-setting',
    severity: 'warning',
    subject: subjectOf(granted),
    problem: `Its \`where\` depends on ${settings.join(', ')}, so a login with the role is refused other values than the server's.`,
    fix: { advice: 'If its driver sets one of them, compare dates as dates, with ISO literals, rather than as text.' },
  };
}

async function* rejectedCondition(examination: Examination, granted: Granted): AsyncIterable<Finding> {
  const { where } = granted.grant;
  // One that does not parse is reported with the config.
  if (where === undefined || 'problem' in readCondition(where)) return;
  const problem = await objectionTo(examination, granted);
  if (problem === undefined) return;
  const fix = { advice: "Correct the `where`, or the login's attributes." };
  yield { check: 'rejected-condition', severity: 'error', subject: subjectOf(granted), problem, fix };
}

/** Has Postgres plan what the proxy would send for a read: with NULL attributes, then with each login's. */
async function objectionTo(examination: Examination, { role, relation, grant }: Granted) {
  const { logins, query } = examination;
  const scope = scopeFor(relation, examination);
  const readable = new Map(scope.rules.roles?.get(role));
  for (const [table, other] of readable)
    if (other === grant) readable.set(table, { ...grant, allow: ['select'], hide: [] });
  const plain: Scope = {
    ...scope,
    rules: { ...scope.rules, hardened: false, roles: new Map([[role, readable]]) },
  };
  const sql = `SELECT FROM ${quoteQualified(relation)}`;
  if (planText(sql, plain).kind !== 'plan') return undefined;
  const plan = planText(sql, { ...plain, role });
  if (plan.kind === 'batch') return undefined;
  if (plan.kind === 'refusal') return `The proxy refuses its \`where\`: ${plan.message}. ${plan.detail ?? ''}`.trim();

  const tried = new Set<string>();
  const holders: (LoginConfig | undefined)[] = [undefined, ...logins.filter((login) => login.role === role)];
  for (const login of holders) {
    const text = render(plan, ({ value }) => {
      const attribute = value.kind === 'attribute' ? login?.attributes?.get(value.name) : undefined;
      return attribute === undefined ? 'NULL' : quoteLiteral(attribute);
    });
    if (tried.has(text)) continue;
    tried.add(text);
    const failure = await query(`EXPLAIN ${text}`, [], serverPath(plain)).then(() => undefined, serverError);
    if (failure) return `Postgres rejects its \`where\`${login ? ` for login ${login.name}` : ''}: ${failure.message}.`;
  }
  return undefined;
}
