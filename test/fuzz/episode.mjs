import { serialize } from 'pg-protocol';
import { drawStatement } from './grammar/statements.mjs';
import { judgeContents, judgeReplies, needsTwin } from './judge.mjs';
import { drawMigration } from './world/migrations.mjs';
import { literal, TYPES } from './world/types.mjs';

/** Beside the statements whose replies call for the twin. */
const TWIN_SHARE = 0.02;
/** Enough runs for the proxy to prepare an unnamed statement, and for Postgres to try a generic plan. */
const HOT_RUNS = 8;

/** Ways to carry a statement in a Query. */
const CARRIERS = {
  simple: (sql) => sql,
  execute: (sql) => `DEALLOCATE ALL; PREPARE p AS ${sql}; EXECUTE p`,
  cursor: (sql) => `BEGIN; DECLARE c CURSOR FOR ${sql}; FETCH ALL c; COMMIT`,
  copy: (sql) => `COPY (${sql}) TO STDOUT`,
};

/**
 * One statement, and the steps that it goes through. A step is a run, as `{ session, turn }`, a `{ migration }`, or
 * `{ settle }`, after which the proxies know of it.
 */
export function drawEpisode(world, settings, migrationShare) {
  const { random } = world;
  const migrates = random.chance(migrationShare);
  const statement = drawStatement(world, {
    qualifies: 'search_path' in settings.first || 'search_path' in settings.second,
    writeShare: migrates ? 0.5 : 0.25,
    depth: migrates ? 0 : random.pick([0, 0, 0, 1, 1, 1, 1, 2]),
  });
  const { isWrite, isCopy } = statement;
  const rare = isWrite ? ['execute'] : ['execute', 'cursor', 'copy'];
  const protocol = isCopy ? 'simple' : random.pick(random.chance(0.1) ? rare : ['simple', 'unnamed', 'named']);
  const sessions = random.some(['first', 'second', ...(isWrite ? [] : ['neighbour'])], 3);
  const checked = sessions.find((session) => session !== 'neighbour');
  const runs = (count, session = checked) => random.times(count, () => ({ session, turn: random.between(0, 11) }));
  const migration = () => [{ migration: drawMigration(world, statement.used) }, ...runs(2), { settle: true }];
  const steps = random.weighted(
    [migrates && 1000, () => [...runs(random.pick([0, 1, HOT_RUNS, HOT_RUNS])), ...migration(), ...runs(3)]],
    [protocol in CARRIERS ? 20 : 6, () => runs(1)],
    [3, () => runs(4)],
    [3, () => [...runs(HOT_RUNS, sessions[0]), ...runs(2, sessions[1])]],
  );
  const hasTwin = migrates || random.chance(TWIN_SHARE);
  return { statement, protocol, hasTwin, inTransaction: protocol !== 'cursor' && random.chance(0.15), settings, steps };
}

/** The text of one run, and its parameters or the lines that it copies in. Each turn has other inputs. */
export function spell({ statement, protocol }, turn) {
  const values = [...statement.lines];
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
  if (episode.statement.lines.length > 0)
    return Buffer.concat([
      serialize.query(sql),
      serialize.copyData(Buffer.from(values.join(''))),
      serialize.copyDone(),
    ]);
  if (episode.protocol in CARRIERS) return serialize.query(sql);
  const name = episode.protocol === 'named' ? 's' : '';
  const parse = name && isPrepared ? [] : [serialize.close({ type: 'S', name }), serialize.parse({ name, text: sql })];
  const describe = name && (!isPrepared || turn % 2 === 0) ? [serialize.describe({ type: 'S', name })] : [];
  const run = [serialize.bind({ statement: name, values }), serialize.describe({ type: 'P' }), serialize.execute()];
  // Drivers send no Close for the unnamed statement, and the proxy has a fast path for just what they send.
  return Buffer.concat([...parse.slice(name ? 0 : 1), ...describe, ...run, serialize.sync()]);
}

/** Plays the steps up to the first difference, and gives a verdict for each run of the login under test. */
export async function playEpisode(stage, episode) {
  const { isWrite, meetsForeignKey, used } = episode.statement;
  const { hardened, hidesTenantColumn, analyzed: isAnalyzed } = stage.world;
  const dependsOnOrder = episode.statement.sql.includes('NOT MATCHED BY SOURCE');
  const circumstances = { dependsOnOrder, hardened, hidesTenantColumn, isAnalyzed, meetsForeignKey, isStale: false };
  const prepared = new Set();
  const verdicts = [];
  await stage.prepare(episode);
  for (const [index, { session, turn, migration, settle }] of episode.steps.entries()) {
    if (migration) {
      const readsChangedView = used.relations.some((relation) => migration.views?.includes(relation));
      migration.ran = await stage.migrate(migration);
      Object.assign(circumstances, { isStale: migration.ran, isMigrated: migration.ran, readsChangedView });
      continue;
    }
    if (settle) {
      await stage.settle();
      circumstances.isStale = false;
      continue;
    }
    const messages = messagesFor(episode, turn, prepared.has(session));
    const replies = await stage.send(session, messages, { isWrite, inTransaction: episode.inTransaction });
    const failures = Object.values(replies).map(({ error }) => error !== undefined);
    const mayReadOldView = circumstances.isStale && circumstances.readsChangedView;
    // What was prepared under a view's old definition has described that one.
    if (!failures.includes(true) && !mayReadOldView) prepared.add(session);
    if (session === 'neighbour') continue;
    if (needsTwin(replies)) return playEpisode(stage, Object.assign(episode, { hasTwin: true }));

    let verdict = judgeReplies(replies, circumstances);
    if (isWrite && [replies.marked, replies.tame].some((reply) => reply && !reply.error))
      verdict = await checkWrite(
        stage,
        verdict,
        mayReadOldView || failures.includes(true) || meetsForeignKey === 'quietly',
      );
    verdicts.push({ ...verdict, replies, step: index, isStale: circumstances.isStale });
    // What fails everywhere from the start has nothing more to show.
    if (verdict.outcome === 'different' || (index === 0 && !failures.includes(false))) break;
  }
  if (circumstances.isStale) await stage.settle();
  return verdicts;
}

/** Writes build on each other until the databases part ways, or the tables have grown or shrunk too far. */
async function checkWrite(stage, verdict, mayDiffer) {
  const isComparable = verdict.outcome === 'succeeded' && !mayDiffer;
  const contents = await stage.contents();
  const difference = judgeContents(contents, isComparable);
  if (difference || !isComparable || stage.hasDrifted(contents)) await stage.restore();
  return verdict.outcome === 'different' ? verdict : (difference ?? verdict);
}
