import { randomInt } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { Command, InvalidArgumentError } from 'commander';
import { startScratchPostgres } from '../../dist/demo/scratch-postgres.js';
import { drawEpisode, playEpisode } from './episode.mjs';
import { Random } from './random.mjs';
import { describeDifference, Tally } from './report.mjs';
import { shrink } from './shrink.mjs';
import { loadCheckout } from './stage/checkout.mjs';
import { SESSIONS, Stage } from './stage/stage.mjs';
import { drawSettings } from './world/settings.mjs';
import { World } from './world/world.mjs';

/** Worlds in play at once, so that the proxies work while Postgres does. */
const LANES = 3;
const EPISODES_PER_SETTINGS = 25;

function wholeNumber(text) {
  if (!/^\d+$/.test(text)) throw new InvalidArgumentError('It must be a whole number.');
  return Number(text);
}

const options = new Command('npm run fuzz --')
  .description('Sends random statements through the proxy, and reports each that breaks isolation.')
  .option('--seed <n>', 'decides every schema, rule and statement (default: a new one)', wholeNumber)
  .option('--statements <n>', 'stop after this many (default: at Ctrl-C)', wholeNumber)
  .option('--per-world <n>', 'statements for each schema and its rules', (text) => Math.max(1, wholeNumber(text)), 4000)
  .option('--world <n>', 'play only this world of the seed', wholeNumber)
  .option('--reports <n>', 'the most reports for one kind of difference', wholeNumber, 3)
  .option('--checkout <folder>', 'test the build in another checkout')
  .parse()
  .opts();
const { seed = randomInt(1, 1e9), statements = Infinity, perWorld } = options;

const checkout = await loadCheckout(options.checkout ?? fileURLToPath(new URL('../..', import.meta.url)));
// Without autovacuum, the twins' statistics stay the same.
const postgres = await startScratchPostgres({ autovacuum: 'off', synchronous_commit: 'off', full_page_writes: 'off' });
const tally = new Tally();
const reported = new Map();
const started = performance.now();
let isStopping = false;
process.removeAllListeners('SIGINT').on('SIGINT', () => {
  isStopping = true;
});

async function report(stage, number, episode, verdict) {
  const kind = `${verdict.reason} ${episode.steps.some(({ migration }) => migration)}`;
  const worlds = reported.get(kind) ?? [];
  // One fault tends to show many times in its world.
  if (worlds.length >= options.reports || (worlds.includes(number) && !options.world)) return;
  reported.set(kind, [...worlds, number]);
  const elsewhere = options.checkout ? ` --checkout ${options.checkout}` : '';
  const command = `npm run fuzz -- --seed ${seed} --world ${number} --per-world ${perWorld}${elsewhere}`;
  console.log(describeDifference(stage.world, await shrink(stage, episode, verdict), command));
}

async function playWorld(number, quota) {
  const world = new World(new Random(seed, number), Math.floor(postgres.version / 10_000));
  const stage = new Stage(world, { postgres, checkout, name: `world_${number}` });
  try {
    await stage.open();
    tally.counts.worlds += 1;
    let settings;
    for (let played = 0, episodes = 0; played < quota && !isStopping; episodes += 1) {
      if (episodes % EPISODES_PER_SETTINGS === 0) {
        settings = Object.fromEntries(SESSIONS.map((session) => [session, drawSettings(world, session)]));
      }
      const episode = drawEpisode(world, settings);
      const verdicts = await playEpisode(stage, episode);
      played += verdicts.length;
      tally.counts.texts += 1;
      tally.counts.migrations += episode.steps.filter(({ migration }) => migration?.ran).length;
      for (const verdict of verdicts) tally.add(verdict);
      if (verdicts.at(-1)?.outcome === 'different') await report(stage, number, episode, verdicts.at(-1));
    }
  } catch (error) {
    process.exitCode = 2;
    console.log(`World ${number} of seed ${seed} could not go on: ${error.stack}\n`);
  } finally {
    await stage.close();
  }
}

function* worlds() {
  if (options.world) return yield [options.world, perWorld];
  for (let number = 1, left = statements; left > 0 && !isStopping; number += 1, left -= perWorld)
    yield [number, Math.min(perWorld, left)];
}

console.log(`Fuzzing with seed ${seed}.\n`);
const queue = worlds();
await Promise.all(
  Array.from({ length: LANES }, async () => {
    for (const [number, quota] of queue) await playWorld(number, quota);
  }),
);
await postgres.stop();
console.log(tally.describe(seed, (performance.now() - started) / 1000));
if (tally.count('different') > 0) process.exitCode ??= 1;
