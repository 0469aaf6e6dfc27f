import { playEpisode } from './episode.mjs';

const MOST_TRIES = 150;

function* simplerStatements(statement) {
  // A bare name or number could also be part of something else.
  const parts = statement.parts.filter(
    ({ sql, simplest }) => /[ (]/.test(sql) && sql !== simplest && statement.sql.includes(sql),
  );
  for (const part of parts.sort((one, other) => other.sql.length - one.sql.length)) {
    const isInside = ({ kind, sql }) =>
      kind === part.kind && kind !== 'clause' && sql !== part.sql && part.sql.includes(sql);
    for (const replacement of [part.simplest, ...statement.parts.filter(isInside).map(({ sql }) => sql)]) {
      if (replacement.length >= part.sql.length) continue;
      const replace = (sql) => sql.replaceAll(part.sql, () => replacement);
      const rest = statement.parts.map((other) => ({ ...other, sql: replace(other.sql) }));
      yield [`${part.sql} → ${replacement}`, { ...statement, sql: replace(statement.sql), parts: rest }];
    }
  }
}

/** Each comes with a label, so that a change that has failed is not tried again. */
function* simplerEpisodes(episode) {
  const { steps, settings } = episode;
  if (steps.length > 1) yield ['one run', { ...episode, steps: steps.slice(-1) }];
  if (episode.inTransaction) yield ['no transaction', { ...episode, inTransaction: false }];
  if (episode.protocol !== 'simple') yield ['simple', { ...episode, protocol: 'simple' }];
  for (const session of new Set(steps.map((step) => step.session))) {
    const withOnly = (kept) => ({ ...episode, settings: { ...settings, [session]: Object.fromEntries(kept) } });
    const entries = Object.entries(settings[session]);
    if (entries.length > 1) yield [session, withOnly([])];
    for (const [name] of entries) yield [`${session} ${name}`, withOnly(entries.filter(([other]) => other !== name))];
  }
  for (const [label, statement] of simplerStatements(episode.statement)) yield [label, { ...episode, statement }];
}

async function replay(stage, episode) {
  await stage.restore();
  return (await playEpisode(stage, episode)).at(-1);
}

/** The simplest episode that differs for the same reason, from the first rows. A migration cannot be played again. */
export async function shrink(stage, found, verdict) {
  const upTo = (episode, { step }) => ({ ...episode, steps: episode.steps.slice(0, step + 1) });
  let best = { episode: upTo(found, verdict), verdict, isShrunk: false };
  if (best.episode.steps.some(({ migration }) => migration)) return best;

  const tried = new Set();
  let next = ['as found', best.episode];
  while (next && tried.size < MOST_TRIES) {
    const [label, episode] = next;
    tried.add(label);
    const again = await replay(stage, episode);
    if (again?.reason === verdict.reason) best = { episode: upTo(episode, again), verdict: again, isShrunk: true };
    next = best.isShrunk && [...simplerEpisodes(best.episode)].find(([other]) => !tried.has(other));
  }
  await stage.restore();
  return best;
}
