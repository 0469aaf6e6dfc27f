import { serialize } from 'pg-protocol';
import { drawStatement } from './grammar/statements.mjs';
import { judgeContents, judgeReplies } from './judge.mjs';
import { drawMigration } from './world/migrations.mjs';
import { literal, TYPES } from './world/types.mjs';

const MIGRATION_SHARE = 0.015;
/** Enough runs for the proxy to prepare an unnamed statement, and for Postgres to try a generic plan. */
const HOT_RUNS = 8;

/** Ways to carry a statement in a Query. */
const CARRIERS = {
  simple: (sql) => sql,
  cursor: (sql) => `BEGIN; DECLARE c CURSOR FOR ${sql}; FETCH ALL c; COMMIT`,
  copy: (sql) => `COPY (${sql}) TO STDOUT`,
};

/**
 * One statement, and the steps that it goes through. A step is a run, as `{ session, turn }`, a `{ migration }`, or
 * `{ settle }`, after which the proxies know of it.
 */
export function drawEpisode(world, settings) {
  const { random } = world;
  const migrates = random.chance(MIGRATION_SHARE);
  const statement = drawStatement(world, {
    qualifies: 'search_path' in settings.first || 'search_path' in settings.second,
    writeShare: migrates ? 0.5 : 0.25,
    depth: migrates ? 0 : random.pick([0, 0, 1, 1, 1, 2]),
  });
  const { isWrite } = statement;
  const protocol = random.pick([
    'simple',
    'unnamed',
    'named',
    ...(isWrite || random.chance(0.7) ? [] : ['cursor', 'copy']),
  ]);
  const sessions = random.some(['first', 'second', ...(isWrite ? [] : ['neighbour'])], 3);
  const checked = sessions.find((session) => session !== 'neighbour');
  const runs = (count, session = checked) => random.times(count, () => ({ session, turn: random.between(0, 11) }));
  const migration = () => [{ migration: drawMigration(world, statement.used) }, ...runs(2), { settle: true }];
  const steps = random.weighted(
    [migrates && 1000, () => [...runs(random.pick([0, 1, HOT_RUNS])), ...migration(), ...runs(2)]],
    [16, () => runs(1)],
    [1, () => runs(3)],
    [1, () => [...runs(HOT_RUNS, sessions[0]), ...runs(2, sessions[1])]],
  );
  return { statement, protocol, inTransaction: protocol !== 'cursor' && random.chance(0.15), settings, steps };
}

/** The text and the parameters of one run. Each turn has other inputs. */
export function spell({ statement, protocol }, turn) {
  const values = [];
  const numbers = new Map();
  const sql = statement.sql.replace(/«(.+?):(\d+)»/g, (input, type, index) => {
    const { own } = TYPES[type];
    const value = own[(Number(index) + turn) % own.length];
    if (protocol in CARRIERS) return /^\d+$/.test(value) && type === 'int' ? value : literal(value);
    if (!numbers.has(input)) numbers.set(input, values.push(value));
    return `$${numbers.get(input)}`;
  });
  return { sql: CARRIERS[protocol]?.(sql) ?? sql, values };
}

function messagesFor(episode, turn, isPrepared) {
  const { sql, values } = spell(episode, turn);
  if (episode.protocol in CARRIERS) return serialize.query(sql);
  const name = episode.protocol === 'named' ? 's' : '';
  const parse = [serialize.parse({ name, text: sql })];
  if (name) parse.splice(0, 1, serialize.close({ type: 'S', name }), parse[0], serialize.describe({ type: 'S', name }));
  const run = [serialize.bind({ statement: name, values }), serialize.describe({ type: 'P' }), serialize.execute()];
  return Buffer.concat([...(name && isPrepared ? [] : parse), ...run, serialize.sync()]);
}

const [BEGIN, COMMIT] = ['BEGIN; SELECT 1', 'COMMIT'].map((sql) => Buffer.from(serialize.query(sql)));

/** Plays the steps up to the first difference, and gives a verdict for each run of the login under test. */
export async function playEpisode(stage, episode) {
  const { statement } = episode;
  const circumstances = { hardened: stage.world.hardened, meetsForeignKey: statement.meetsForeignKey, isStale: false };
  const prepared = new Set();
  const verdicts = [];
  for (const [index, { session, turn, migration, settle }] of episode.steps.entries()) {
    if (migration) {
      migration.ran = await stage.migrate(migration);
      Object.assign(circumstances, { isStale: migration.ran, changedViews: migration.changesViews });
      continue;
    }
    if (settle) {
      await stage.settle();
      circumstances.isStale = false;
      continue;
    }
    const messages = messagesFor(episode, turn, prepared.has(session));
    const replies = await (episode.inTransaction
      ? stage.send(session, [BEGIN, messages, COMMIT], 1)
      : stage.send(session, [messages]));
    if (replies.every(({ error }) => !error)) prepared.add(session);
    if (session === 'neighbour') continue;

    let verdict = judgeReplies(replies, circumstances);
    if (statement.isWrite && replies.some(({ error }) => !error)) verdict = await checkWrite(stage, verdict);
    verdicts.push({ ...verdict, replies, step: index, isStale: circumstances.isStale });
    if (verdict.outcome === 'different') break;
    // What fails everywhere from the start has nothing more to show.
    if (verdicts.length === 1 && index === 0 && replies.every(({ error }) => error)) break;
  }
  if (circumstances.isStale) await stage.settle();
  return verdicts;
}

/** Writes build on each other until the databases part ways, or the tables have grown or shrunk too far. */
async function checkWrite(stage, verdict) {
  const contents = await stage.contents();
  const difference = judgeContents(contents, verdict.outcome === 'succeeded');
  if (difference || verdict.outcome !== 'succeeded' || stage.hasDrifted(contents)) await stage.restore();
  return verdict.outcome === 'different' ? verdict : (difference ?? verdict);
}
