import { parentPort, workerData } from 'node:worker_threads';
import { drawEpisode, playEpisode } from './episode.mjs';
import { Random } from './random.mjs';
import { describeDifference } from './report.mjs';
import { shrink } from './shrink.mjs';
import { loadCheckout } from './stage/checkout.mjs';
import { SESSIONS, Stage } from './stage/stage.mjs';
import { Tally } from './tally.mjs';
import { drawSettings } from './world/settings.mjs';
import { World } from './world/world.mjs';

/** Worlds in play at once, so that the proxies work while Postgres does. */
const LANES = 2;
const EPISODES_PER_SETTINGS = 25;

/** All workers share `worldsTaken` and `stopping`. */
const { options, postgres, worldsTaken, stopping } = workerData;
const { seed, statements, perWorld } = options;
const checkout = await loadCheckout(options.checkout);
/** The worlds in which each kind of difference has been reported. */
const reported = new Map();

async function report(stage, number, episode, verdict) {
  const kind = `${verdict.reason} ${episode.steps.some(({ migration }) => migration)}`;
  const worlds = reported.get(kind) ?? [];
  // One fault tends to show many times in its world.
  if (!options.world && (worlds.length >= options.reports || worlds.includes(number))) return;
  reported.set(kind, [...worlds, number]);
  const elsewhere = options.checkout ? ` --checkout ${options.checkout}` : '';
  const command = `npm run fuzz -- --seed ${seed} --world ${number} --per-world ${perWorld} --migrations ${options.migrations}${elsewhere}`;
  parentPort.postMessage({ text: describeDifference(stage.world, await shrink(stage, episode, verdict), command) });
}

async function playWorld(number, quota) {
  const hidesTenantColumn = checkout.canHideTenantColumn && number % 2 === 0;
  const world = new World(new Random(seed, number), Math.floor(postgres.version / 10_000), hidesTenantColumn);
  const stage = new Stage(world, { postgres, checkout, name: `world_${number}` });
  const tally = new Tally();
  try {
    await stage.open();
    tally.sizes.worlds = 1;
    let settings;
    while (tally.sizes.statements < quota && !Atomics.load(stopping, 0)) {
      if (tally.sizes.texts % EPISODES_PER_SETTINGS === 0)
        settings = Object.fromEntries(SESSIONS.map((session) => [session, drawSettings(world, session)]));
      const episode = drawEpisode(world, settings, options.migrations / 1000);
      const verdicts = await playEpisode(stage, episode);
      tally.addEpisode(episode, verdicts);
      if (verdicts.at(-1)?.outcome === 'different') await report(stage, number, episode, verdicts.at(-1));
    }
  } catch (error) {
    parentPort.postMessage({
      text: `World ${number} of seed ${seed} could not go on: ${error.stack}\n`,
      isBroken: true,
    });
  } finally {
    parentPort.postMessage({ tally });
    await stage.close();
  }
}

async function playLane() {
  while (!Atomics.load(stopping, 0)) {
    const before = Atomics.add(worldsTaken, 0, 1);
    const left = statements - before * perWorld;
    if (left <= 0) return;
    await playWorld(options.world ?? before + 1, Math.min(perWorld, left));
  }
}

await Promise.all(Array.from({ length: LANES }, playLane));
process.exit();
