import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import type { Demo } from './demo.js';
import { SHOPS, type Shop } from './shops.js';

/** Reads only, so that the data stays as the tour and the user left it. */
const READS = [
  'SELECT name, price FROM products ORDER BY name',
  'SELECT p.name, sum(o.quantity * p.price) FROM orders o JOIN products p ON p.id = o.product_id GROUP BY p.id',
  'SELECT count(*) FROM orders',
  'SELECT code FROM currencies',
];

const MISTAKES = [
  "INSERT INTO public.products (tenant_id, name, price) VALUES (9, 'Weeds', 0)",
  "UPDATE currencies SET name = 'Shell' WHERE false",
  "SELECT pg_read_file('prices.csv')",
];

/** Statements a second, about. */
const PACE: Record<Shop, number> = { bakery: 18, florist: 9, bookshop: 4 };
const SECONDS_BETWEEN_MISTAKES = 15;

/** Keeps each shop gently busy, with the odd refusal, until `stop`. */
export async function runTraffic(demo: Demo, stop: AbortSignal): Promise<void> {
  await Promise.all(SHOPS.map((shop, index) => keepBusy(demo.url(shop), PACE[shop], index, stop)));
}

async function keepBusy(url: string, pace: number, phase: number, stop: AbortSignal): Promise<void> {
  const pool = new pg.Pool({ connectionString: url, ssl: false, max: 1 }).on('error', () => {});
  const period = pace * SECONDS_BETWEEN_MISTAKES;
  for (let turn = period - pace * (1 + 4 * phase); !stop.aborted; turn += 1) {
    const [choices, index] = turn % period === 0 ? [MISTAKES, turn / period + phase] : [READS, turn];
    // Refusals are the point, and the user is free to drop a table.
    await pool.query(choices[index % choices.length] as string).catch(() => {});
    const tide = 1 + 0.5 * Math.sin(performance.now() / 6000 + 2 * phase);
    await sleep((1000 * (0.5 + Math.random())) / (pace * tide));
  }
  await pool.end();
}
