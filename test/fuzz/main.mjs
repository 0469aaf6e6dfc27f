import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { Worker } from 'node:worker_threads';
import { Command, InvalidArgumentError } from 'commander';
import { startScratchPostgres } from '../../dist/demo/scratch-postgres.js';
import { Tally } from './tally.mjs';

/** A thread takes a while to warm up, so a short run is faster with fewer. */
const STATEMENTS_PER_THREAD = 20_000;
const CONNECTIONS_PER_THREAD = 60;

const atLeast = (least) => (text) => {
  if (!/^\d+$/.test(text) || Number(text) < least)
    throw new InvalidArgumentError(`It must be a whole number, ${least} or more.`);
  return Number(text);
};

const options = new Command('npm run fuzz --')
  .description('Sends random statements through the proxy, and reports each that breaks isolation.')
  .option('--seed <n>', 'decides every schema, rule and statement (default: a new one)', atLeast(0))
  .option('--statements <n>', 'stop after this many (default: at Ctrl-C)', atLeast(1))
  .option('--per-world <n>', 'statements for each schema and its rules', atLeast(1), 4000)
  .option('--migrations <n>', 'for each thousand statements drawn', atLeast(0), 12)
  .option('--world <n>', 'play only this world of the seed, and report all its differences', atLeast(1))
  .option('--reports <n>', "a thread's most reports for one kind of difference", atLeast(0), 2)
  .option('--threads <n>', 'the most threads', atLeast(1), Math.min(8, availableParallelism()))
  .option('--checkout <folder>', 'test the build in another checkout')
  .parse()
  .opts();
options.seed ??= randomInt(1e9);
options.statements = options.world ? options.perWorld : (options.statements ?? Infinity);
const threads = Math.min(options.threads, Math.ceil(options.statements / STATEMENTS_PER_THREAD));

const started = performance.now();
const { stop, ...postgres } = await startScratchPostgres({
  max_connections: threads * CONNECTIONS_PER_THREAD,
  synchronous_commit: 'off',
  full_page_writes: 'off',
  // The twins' statistics must stay the same.
  autovacuum: 'off',
  // A session that allows parallel workers gets them, small as the tables are.
  max_parallel_workers_per_gather: 0,
  min_parallel_table_scan_size: 0,
  parallel_setup_cost: 0,
  parallel_tuple_cost: 0,
});

const [worldsTaken, stopping] = [0, 0].map(() => new Int32Array(new SharedArrayBuffer(4)));
process.once('SIGINT', () => Atomics.store(stopping, 0, 1));
const total = new Tally();

function hear({ text, tally, isBroken }) {
  if (text) console.log(text);
  if (tally) total.add(tally);
  if (!isBroken) return;
  process.exitCode = 2;
  Atomics.store(stopping, 0, 1);
}

console.log(`Fuzzing with seed ${options.seed}.\n`);
const workerData = { options, postgres, worldsTaken, stopping };
const startWorker = () => new Worker(new URL('worker.mjs', import.meta.url), { workerData }).on('message', hear);
await Promise.all(Array.from({ length: threads }, () => once(startWorker(), 'exit')));
await stop();
console.log(total.describe(options.seed, (performance.now() - started) / 1000));
if (total.count('different') > 0) process.exitCode ??= 1;
