import { expect, test } from 'vitest';
import { StatementCosts } from '../../src/telemetry/statement-costs.js';

/** A text's first word stands for its fingerprint. */
function openCosts() {
  const digested = [];
  const costs = new StatementCosts(async (sql) => {
    digested.push(sql);
    const [word] = sql.split(' ');
    return word ? { fingerprint: word, text: word } : undefined;
  });
  return { costs, digested, list: async (tenant) => (await costs.read(tenant)).statements };
}

test('a flood of distinct texts is sampled, keeps its total, and leaves other tenants exact', async () => {
  const { costs, digested, list } = openCosts();
  const [quiet, noisy] = [costs.meterFor('quiet'), costs.meterFor('noisy')];
  quiet('read 1', 1);
  for (let n = 0; n < 100_000; n++) noisy(`flood ${n}`, 0.5);
  quiet('read 2', 3);
  expect(await list('noisy')).toMatchObject([{ calls: 100_000, seconds: 50_000, estimated: true }]);
  expect(await list('quiet')).toMatchObject([{ calls: 2, seconds: 4, slowest: 3, estimated: false }]);
  expect(digested.length).toBeLessThan(100);
});

test('among endless fingerprints, a frequent latecomer still rises to the top', async () => {
  const { costs, list } = openCosts();
  const meter = costs.meterFor('a');
  for (let round = 0; round < 200; round++) {
    if (round >= 20) meter('frequent', 1);
    for (let n = 0; n < 5; n++) meter(`once${round}.${n}`, 2);
    await list('a');
  }
  const kept = await list('a');
  expect(kept).toHaveLength(50);
  expect(kept[0]).toMatchObject({ fingerprint: 'frequent', calls: 180 });
});

test('large texts are counted without being kept, alone or from many tenants', async () => {
  const { costs, digested, list } = openCosts();
  costs.meterFor('huge')('x'.repeat(100_000), 2);
  expect(await list('huge')).toMatchObject([{ fingerprint: '', text: '', seconds: 2 }]);
  const tenants = Array.from({ length: 200 }, (_, n) => `t${n}`);
  for (const tenant of tenants) costs.meterFor(tenant)('x'.repeat(60_000), 1);
  for (const tenant of tenants) expect(await list(tenant)).toMatchObject([{ calls: 1 }]);
  expect(digested.join('').length).toBeLessThanOrEqual(4 * 2 ** 20);
  costs.meterFor('t199')('x'.repeat(60_000), 5);
  expect((await list('t199'))[0].text).toBe(`${'x'.repeat(600)}…`);
});

test('of 100,000 tenants the active keep their places, and one that is looked at gets one', async () => {
  const { costs, list } = openCosts();
  const meters = Array.from({ length: 100_000 }, (_, n) => costs.meterFor(`t${n}`));
  for (const meter of meters) meter('read', 1);
  expect(await list('t0')).toHaveLength(1);
  expect(await list('t99999')).toEqual([]);
  meters[99_999]('read', 1);
  expect(await list('t99999')).toHaveLength(1);
  costs.forget('t0');
  meters[0]('write', 1);
  expect(await list('t0')).toMatchObject([{ fingerprint: 'write' }]);
});
