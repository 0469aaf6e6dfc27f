const WARM_UP_SECONDS = 2;

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/**
 * Measures each contender once in every round, after a warm-up, and prints its median beside the first one's.
 * The order turns from round to round, so a machine that drifts favours none of them. Gives the medians, in order.
 */
export async function compare({ seconds, rounds }, unit, contenders) {
  const entries = Object.entries(contenders).map(([name, measure]) => ({ name, measure, results: [] }));
  for (const { measure } of entries) await measure(seconds && Math.min(seconds, WARM_UP_SECONDS), { warmUp: true });
  for (let round = 0; round < rounds; round++) {
    for (let turn = 0; turn < entries.length; turn++) {
      const { measure, results } = entries[(round + turn) % entries.length];
      results.push(await measure(seconds, { warmUp: false }));
    }
  }

  const baseline = median(entries[0].results);
  const width = Math.max(...entries.map(({ name }) => name.length));
  const figure = (value) => Math.round(value).toLocaleString('en-US');
  console.log(`Medians of ${rounds}${seconds ? ` × ${seconds} s` : ''}, with the lowest and the highest:`);
  for (const { name, results } of entries) {
    const ratio = (median(results) / baseline).toFixed(2);
    const range = `${figure(Math.min(...results))}–${figure(Math.max(...results))}`;
    console.log(`  ${name.padEnd(width)}  ${ratio}×  ${figure(median(results)).padStart(7)} ${unit}  (${range})`);
  }
  return entries.map(({ results }) => median(results));
}
