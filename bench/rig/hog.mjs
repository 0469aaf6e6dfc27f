import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import pg from 'pg';

const HUGE = [
  `SELECT FROM entries WHERE id IN (${'1,'.repeat(2e6)}1)`,
  `BEGIN; INSERT INTO entries (key) VALUES ${Array.from({ length: 100_000 }, (_, row) => `('${row}')`)}; ROLLBACK`,
  `SELECT length('${'x'.repeat(30e6)}')`,
];
const LEAKED = `SELECT key FROM entries WHERE id = 0 /* ${'x'.repeat(200_000)} */`;

/** One tenant at its worst: on each target, a client sends huge statements, and three leak prepared ones. */
export function startHog(targets) {
  // On a thread, so that making its texts does not count in the other clients' latency.
  const thread = new Worker(new URL(import.meta.url), { workerData: targets });
  /** Gives how its statements ended. */
  return async () => {
    thread.postMessage('stop');
    return (await once(thread, 'message'))[0];
  };
}

async function hog(targets) {
  const outcomes = {};
  let serial = 0;
  let over = false;
  const huge = () => `${HUGE[++serial % HUGE.length]} /* ${serial} */`;
  const leak = () => ({ name: `s${++serial}`, text: LEAKED });

  async function work(target, next) {
    while (!over) {
      const client = new pg.Client(target).on('error', () => {});
      let connected = await client.connect().then(
        () => true,
        () => false,
      );
      while (connected && !over) {
        const error = await client.query(next()).then(
          () => undefined,
          (failure) => failure,
        );
        connected = error === undefined || error.severity === 'ERROR';
        const outcome = connected ? (error?.code ?? 'done') : 'disconnected';
        outcomes[outcome] = (outcomes[outcome] ?? 0) + 1;
        if (error) await sleep(100);
      }
      await client.end();
      await sleep(100);
    }
  }

  const clients = targets.flatMap((target) => [huge, leak, leak, leak].map((next) => work(target, next)));
  await once(parentPort, 'message');
  over = true;
  await Promise.all(clients);
  return outcomes;
}

if (!isMainThread) parentPort.postMessage(await hog(workerData));
