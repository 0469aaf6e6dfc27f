import { cpus } from 'node:os';
import { Command, InvalidArgumentError } from 'commander';
import { MissingProgram } from './rig/programs.mjs';
import { openRig } from './rig/rig.mjs';
import manySchemas from './scenarios/many-schemas.mjs';
import noisyNeighbour from './scenarios/noisy-neighbour.mjs';
import pointReads from './scenarios/point-reads.mjs';
import snapshots from './scenarios/snapshots.mjs';

/** A scenario names the outside programs that it needs, and gets a rig of its own to run on. */
const SCENARIOS = {
  'point-reads': pointReads,
  snapshots,
  'many-schemas': manySchemas,
  'noisy-neighbour': noisyNeighbour,
};

function count(text) {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError('Give a whole number above zero.');
  return Number(text);
}

const program = new Command('npm run bench --')
  .argument('[scenario...]', `any of: ${Object.keys(SCENARIOS).join(', ')} (default: all)`)
  .option('--seconds <n>', 'length of each measurement', count, 5)
  .option('--rounds <n>', 'measurements of each contender', count, 5)
  .parse();

const names = program.args.length > 0 ? program.args : Object.keys(SCENARIOS);
const unknown = names.find((name) => !Object.hasOwn(SCENARIOS, name));
if (unknown) program.error(`there is no scenario "${unknown}"; see --help`, { exitCode: 2 });

try {
  for (const name of names) {
    const { title, needs, run } = SCENARIOS[name];
    const rig = await openRig(needs, program.opts());
    try {
      console.log(`\n${title}`);
      console.log([`${cpus().length} × ${cpus()[0]?.model}`, `Node ${process.version}`, ...rig.versions].join(', '));
      await run(rig);
    } finally {
      await rig.close();
    }
  }
} catch (error) {
  console.error(error instanceof MissingProgram ? error.message : error);
  process.exitCode = 1;
}
