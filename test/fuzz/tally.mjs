const OUTCOMES = ['succeeded', 'failed alike', 'failed otherwise', 'refused', 'excused', 'different'];

function addUp(sums, counts) {
  for (const [key, count] of Object.entries(counts)) sums[key] = (sums[key] ?? 0) + count;
}

/** Counts statements by what became of them. */
export class Tally {
  sizes = { statements: 0, texts: 0, worlds: 0, migrations: 0, withRows: 0 };
  /** For each outcome, a count for each reason. */
  reasons = Object.fromEntries(OUTCOMES.map((outcome) => [outcome, {}]));

  addEpisode({ steps }, verdicts) {
    const hasRows = ({ outcome, replies }) =>
      outcome === 'succeeded' && (replies.alone.rows.length > 0 || replies.alone.tags.some((tag) => /[1-9]/.test(tag)));
    addUp(this.sizes, {
      statements: verdicts.length,
      texts: 1,
      migrations: steps.filter(({ migration }) => migration?.ran).length,
      withRows: verdicts.filter(hasRows).length,
    });
    for (const { outcome, reason = '' } of verdicts) addUp(this.reasons[outcome], { [reason]: 1 });
  }

  add({ sizes, reasons }) {
    addUp(this.sizes, sizes);
    for (const outcome of OUTCOMES) addUp(this.reasons[outcome], reasons[outcome]);
  }

  count(outcome) {
    return Object.values(this.reasons[outcome]).reduce((sum, count) => sum + count, 0);
  }

  /** The reasons, the commonest first, and then one line for the whole run. */
  describe(seed, seconds) {
    const groups = OUTCOMES.flatMap((outcome) => {
      const lines = Object.entries(this.reasons[outcome])
        .filter(([reason]) => reason)
        .sort((one, other) => other[1] - one[1])
        .map(([reason, count]) => `${String(count).padStart(8)}  ${reason}`);
      return lines.length > 0 ? [`${outcome}:`, ...lines] : [];
    });
    const { statements, texts, worlds, migrations, withRows } = this.sizes;
    const outcomes = OUTCOMES.map((outcome) => `${this.count(outcome)} ${outcome}`);
    outcomes[0] += ` (${withRows} with rows)`;
    const size = `${statements} statements (${texts} drawn, ${worlds} worlds, ${migrations} migrations)`;
    return [...groups, `seed ${seed}: ${size} in ${Math.round(seconds)} s: ${outcomes.join(', ')}`].join('\n');
  }
}
