import assert from 'node:assert/strict';
import { compare } from './compare.mjs';
import { pgbench } from './pgbench.mjs';
import { connect } from './rig.mjs';
import { CLIENTS } from './shop.mjs';

/** The statement that does the work: the only one, or the last before COMMIT. */
const readIn = (statements) => statements.findLast((sql) => sql !== 'COMMIT');

/** `\gset` stops pgbench unless exactly one row comes back, so every measured read is checked too. */
function scriptOf(statements, variables, opening) {
  const once = opening ? ['\\if :fresh', '\\set fresh 0', '\\set client 1 + :client_id', `${opening};`, '\\endif'] : [];
  const draws = Object.entries(variables).map(([name, [low, high]]) => `\\set ${name} random(${low}, ${high})`);
  const lines = statements.map((sql) => (sql === readIn(statements) ? `${sql} \\gset got_` : `${sql};`));
  return `${[...once, ...draws, ...lines].join('\n')}\n`;
}

/** The rows that a contender reads when every variable has its lowest value. */
const sampleOf = (rig, target, statements, variables) =>
  rig.borrow(async (borrowed) => {
    const client = await connect(borrowed, target);
    let sample;
    for (const sql of statements) {
      const values = [];
      const text = sql.replace(/:(\w+)/g, (_, name) => `$${values.push(variables[name][0])}`);
      const { rows } = await client.query(text, values);
      if (sql === readIn(statements)) sample = rows;
    }
    return sample;
  });

/**
 * Compares contenders under pgbench, once they have all given the same row, and gives their median rates in order.
 * Each is `[target, statement or statements, variables of its own, opening]`. A variable is a range to draw from.
 * Each client runs the opening once, and then has its own number, from 1, in `:client`.
 */
export async function race(rig, { protocol = 'extended', variables: common }, contenders) {
  const measures = {};
  let expected;
  for (const [name, [target, sql, variables = common, opening]] of Object.entries(contenders)) {
    const statements = [sql].flat();
    const sample = await sampleOf(rig, target, [opening ?? [], statements].flat(), { ...variables, client: [1] });
    expected ??= sample;
    assert.equal(sample.length, 1, `${name} must read one row`);
    assert.deepEqual(sample, expected, `${name} must do the same work as the others`);
    const script = scriptOf(statements, variables, opening);
    measures[name] = (seconds) => pgbench(rig, target, { script, clients: CLIENTS, protocol, seconds });
  }
  return compare(rig, 'reads/s', measures);
}
