import { spell } from './episode.mjs';
import { sqlFor } from './stage/stage.mjs';
import { insertRows } from './world/rows.mjs';
import { setAll } from './world/settings.mjs';
import { fullName } from './world/world.mjs';

const OUTCOMES = ['succeeded', 'failed alike', 'failed otherwise', 'refused', 'excused', 'different'];

const indent = (lines) => lines.map((line) => `    ${line}`);

/** The relations that the text may name, and those that they stand on. */
function relationsIn(world, { sql, used }) {
  const words = new Set(sql.match(/\w+/g));
  const found = new Set(used.relations.filter(({ name }) => words.has(name) || world.history.at(-1).ran));
  for (const relation of found) {
    const traded = world.history.filter((step) => step.other && [step.relation, step.other].includes(relation));
    for (const other of [...relation.reads, ...traded.flatMap((step) => [step.relation, step.other])]) found.add(other);
  }
  return [...found];
}

function describeReply({ error, columns, rows, tags }) {
  if (error) return [`ERROR ${error.code}`, error.message, error.detail, error.where].filter(Boolean).join(' | ');
  return `${tags.join(', ')} (${[...new Set(columns)].join(', ')}) ${rows.join(' ')}`.slice(0, 400);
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
  const relations = relationsIn(world, episode.statement);
  const names = relations.flatMap((relation) => [fullName(relation), relation.name]);
  const about = (rules = {}) => Object.fromEntries(Object.entries(rules).filter(([name]) => names.includes(name)));
  const { hardened, tables, roles, functions, tenants, logins } = world.config;
  const rules = { hardened, tables: about(tables), role: roles && about(roles.clerk), functions, ...tenants.green };
  const isEarlier = (step) => !episode.steps.some(({ migration }) => migration === step);
  const isCalled = (routine) => new RegExp(`\\.${routine}(::text|\\()`).test(episode.statement.sql);
  const isNeeded = ({ relation, routine }) => (routine ? isCalled(routine) : !relation || relations.includes(relation));
  const schema = world.history.filter((step) => isNeeded(step) && isEarlier(step));
  const rows = relations.filter(({ rule }) => rule !== 'view').map((table) => insertRows(table, 'marked'));
  return [
    `DIFFERENCE: ${verdict.reason}${verdict.isStale ? ', just after a migration' : ''}`,
    `  again: ${command}`,
    `  rules: ${JSON.stringify({ ...rules, attributes: logins.green.attributes, pool_size: world.poolSize })}`,
    `  schema, on Postgres ${world.version}${world.analyzed ? ', analyzed' : ''}:`,
    ...indent([...schema.map(({ sql }) => sqlFor(sql, 'marked')), ...rows].map((sql) => `${sql};`)),
    `  steps (${episode.protocol}${episode.inTransaction ? ', each in a transaction' : ''}${isShrunk ? '' : ', not shrunk'}):`,
    ...indent(describeSteps(episode)),
    '  replies:',
    ...indent(Object.entries(verdict.replies).map(([database, reply]) => `${database}: ${describeReply(reply)}`)),
    ...indent(verdict.evidence ?? []),
    '',
  ].join('\n');
}

/** Counts statements by what became of them. */
export class Tally {
  counts = { statements: 0, texts: 0, worlds: 0, migrations: 0, withRows: 0 };
  #reasons = new Map(OUTCOMES.map((outcome) => [outcome, new Map()]));

  add({ outcome, reason, replies }) {
    this.counts.statements += 1;
    if (outcome === 'succeeded' && replies.alone.tags.some((tag) => / [1-9]\d*$/.test(tag))) this.counts.withRows += 1;
    const reasons = this.#reasons.get(outcome);
    reasons.set(reason, (reasons.get(reason) ?? 0) + 1);
  }

  count(outcome) {
    return [...this.#reasons.get(outcome).values()].reduce((sum, count) => sum + count, 0);
  }

  /** The reasons, the commonest first, and then one line for the whole run. */
  describe(seed, seconds) {
    const groups = OUTCOMES.flatMap((outcome) => {
      const reasons = [...this.#reasons.get(outcome)]
        .filter(([reason]) => reason)
        .sort((one, other) => other[1] - one[1]);
      const lines = reasons.map(([reason, count]) => `${String(count).padStart(8)}  ${reason}`);
      return lines.length > 0 ? [`${outcome}:`, ...lines] : [];
    });
    const { statements, texts, worlds, migrations, withRows } = this.counts;
    const outcomes = OUTCOMES.map((outcome) => `${this.count(outcome)} ${outcome}`);
    outcomes[0] += ` (${withRows} with rows)`;
    const size = `${statements} statements (${texts} drawn, ${worlds} worlds, ${migrations} migrations)`;
    return [...groups, `seed ${seed}: ${size} in ${Math.round(seconds)} s: ${outcomes.join(', ')}`].join('\n');
  }
}
