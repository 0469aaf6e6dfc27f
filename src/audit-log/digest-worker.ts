import { parentPort } from 'node:worker_threads';
import { loadParser } from '../sql/parser.js';
import { digestOf } from './digest.js';

await loadParser();

parentPort?.on('message', (sql: string) => {
  try {
    parentPort?.postMessage(digestOf(sql));
  } catch (error) {
    // A parser that ran out of stack or memory is damaged, so the thread ends and is replaced.
    if ((error as Error).name === 'RuntimeError' || error instanceof RangeError) throw error;
    parentPort?.postMessage(undefined);
  }
});
