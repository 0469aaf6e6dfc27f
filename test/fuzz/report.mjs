import { spell } from './episode.mjs';
import { sqlFor } from './stage/stage.mjs';
import { insertRows } from './world/rows.mjs';
import { setAll } from './world/settings.mjs';
import { fullName } from './world/world.mjs';

const indent = (lines) => lines.map((line) => `    ${line}`);

/** The relations that the text may name, and those that they stand on. */
function relationsIn(world, { statement: { sql, used }, steps }) {
  const isNamed = ({ schema, name }) =>
    sql.includes(`${schema}.${name}`) ||
    new RegExp(`(FROM|TABLE|COPY|JOIN|INTO|UPDATE|USING|,) \\(*${name}\\b(?!\\.)`).test(sql);
  const found = new Set(steps.some(({ migration }) => migration) ? used.relations : used.relations.filter(isNamed));
  for (const relation of found) {
    const traded = world.history.filter((step) => step.other && [step.relation, step.other].includes(relation));
    for (const other of [...relation.reads, ...traded.flatMap((step) => [step.relation, step.other])]) found.add(other);
  }
  return [...found];
}

function describeReply({ error, columns, parameters, rows, tags }) {
  if (error) return [`ERROR ${error.code}`, error.message, error.detail, error.where].filter(Boolean).join(' | ');
  const taking = parameters.length > 0 ? `, with parameters of types ${parameters}` : '';
  return `${tags.join(', ')}${taking} (${[...new Set(columns)].join(', ')}) ${rows.join(' ')}`.slice(0, 400);
}

function describeSteps(episode) {
  const sessions = new Set(episode.steps.map(({ session }) => session).filter(Boolean));
  const settings = [...sessions].flatMap((session) =>
    setAll(episode.settings[session]).map((sql) => `${session}: ${sql}`),
  );
  let previous;
  const steps = episode.steps.map(({ session, turn, migration, settle }) => {
    if (migration) return migration.ran ? `directly, with the rows put back: ${migration.sql}` : '(no migration)';
    if (settle) return '(the proxy reads the catalog again)';
    const { sql, values } = spell(episode, turn);
    const text = sql === previous ? 'the same' : sql;
    previous = sql;
    return `${session}: ${text}${values.length > 0 ? `  with ${JSON.stringify(values)}` : ''}`;
  });
  return [...settings, ...steps];
}

/** All that it takes to see a difference again, by hand or by the command. */
export function describeDifference(world, { episode, verdict, isShrunk }, command) {
  const relations = relationsIn(world, episode);
  const names = relations.flatMap((relation) => [fullName(relation), relation.name]);
  const about = (rules = {}) => Object.fromEntries(Object.entries(rules).filter(([name]) => names.includes(name)));
  const { hardened } = world;
  const { hide_tenant_column, tables, roles, functions, tenants, logins } = world.config;
  const rules = {
    hardened,
    hide_tenant_column,
    tables: about(tables),
    role: roles && about(roles.clerk),
    functions,
    ...tenants.green,
  };
  const isEarlier = (step) => !episode.steps.some(({ migration }) => migration === step);
  const isCalled = (routine) => new RegExp(`\\.${routine}(::text|\\()`).test(episode.statement.sql);
  const isNeeded = ({ relation, routine }) => (routine ? isCalled(routine) : !relation || relations.includes(relation));
  const schema = world.history.filter((step) => isNeeded(step) && isEarlier(step));
  const rows = relations.filter(({ rule }) => rule !== 'view').map((table) => insertRows(table, 'marked'));
  return [
    `DIFFERENCE: ${verdict.reason}${verdict.isStale ? ', just after a migration' : ''}`,
    `  again: ${command}`,
    `  rules: ${JSON.stringify({ ...rules, attributes: logins.green.attributes, pool_size: world.poolSize })}`,
    `  schema, on Postgres ${world.version}${world.isAdopted ? ', adopted' : ''}${world.analyzed ? ', analyzed' : ''}:`,
    ...indent([...schema.map(({ sql }) => sqlFor(sql, 'marked')), ...rows].map((sql) => `${sql};`)),
    `  steps (${episode.protocol}${episode.inTransaction ? ', each in a transaction' : ''}${isShrunk ? '' : ', not shrunk'}):`,
    ...indent(describeSteps(episode)),
    '  replies:',
    ...indent(Object.entries(verdict.replies).map(([database, reply]) => `${database}: ${describeReply(reply)}`)),
    ...indent(verdict.evidence ?? []),
    '',
  ].join('\n');
}
