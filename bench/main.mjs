import { writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { Command, InvalidArgumentError } from 'commander';
import { chartOf } from './rig/chart.mjs';
import { printFindings } from './rig/findings.mjs';
import { MissingProgram, versionsOf } from './rig/programs.mjs';
import { openRig } from './rig/rig.mjs';
import adopt from './scenarios/adopt.mjs';
import bulkTransfer from './scenarios/bulk-transfer.mjs';
import { guardedFaults, plainFaults } from './scenarios/faults.mjs';
import fiveTableJoin from './scenarios/five-table-join.mjs';
import idleClients from './scenarios/idle-clients.mjs';
import largeInserts from './scenarios/large-inserts.mjs';
import linearGrowth from './scenarios/linear-growth.mjs';
import manySchemas from './scenarios/many-schemas.mjs';
import manyTenants from './scenarios/many-tenants.mjs';
import newLiterals from './scenarios/new-literals.mjs';
import noisyNeighbour from './scenarios/noisy-neighbour.mjs';
import ownRoles from './scenarios/own-roles.mjs';
import pointReads from './scenarios/point-reads.mjs';
import preparedReads from './scenarios/prepared-reads.mjs';
import replicaReads from './scenarios/replica-reads.mjs';
import skewedTenants from './scenarios/skewed-tenants.mjs';
import snapshots from './scenarios/snapshots.mjs';
import tenantChoice from './scenarios/tenant-choice.mjs';
import tenantEach from './scenarios/tenant-each.mjs';

/** A scenario names the outside programs that it needs, and may give findings. These share one rig. */
const SPEED = {
  'point-reads': pointReads,
  'tenant-each': tenantEach,
  'tenant-choice': tenantChoice,
  'five-table-join': fiveTableJoin,
  'prepared-reads': preparedReads,
  'new-literals': newLiterals,
  'bulk-transfer': bulkTransfer,
  'idle-clients': idleClients,
  'many-tenants': manyTenants,
  'skewed-tenants': skewedTenants,
  'linear-growth': linearGrowth,
};

/** Each of the others gets a rig of its own. */
const SCENARIOS = {
  ...SPEED,
  'large-inserts': largeInserts,
  adopt,
  snapshots,
  'many-schemas': manySchemas,
  'own-roles': ownRoles,
  'replica-reads': replicaReads,
  'noisy-neighbour': noisyNeighbour,
  'faults-plain': plainFaults,
  'faults-guarded': guardedFaults,
};

const GROUPS = { speed: Object.keys(SPEED), faults: ['faults-plain', 'faults-guarded'], all: Object.keys(SCENARIOS) };

function count(text) {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError('Give a whole number above zero.');
  return Number(text);
}

const program = new Command('npm run bench --')
  .argument(
    '[scenario...]',
    `any of ${GROUPS.all.join(', ')}; speed (the default: the first ${GROUPS.speed.length}); faults (both); or all`,
  )
  .option('--seconds <n>', 'length of each measurement', count, 5)
  .option('--rounds <n>', 'measurements of each contender; up to 3, a 1 GB transfer is measured once', count, 5)
  .option('--quick', 'small sizes and one short round: shows that the scenarios work, and measures nothing')
  .option('--chart <file>', 'write the speed ratios as an SVG bar chart')
  .parse();

const options = { ...program.opts(), ...(program.opts().quick && { seconds: 1, rounds: 1 }) };
const asked = program.args.length > 0 ? program.args : ['speed'];
const names = [...new Set(asked.flatMap((name) => (Object.hasOwn(GROUPS, name) ? GROUPS[name] : name)))];
const unknown = names.find((name) => !Object.hasOwn(SCENARIOS, name));
if (unknown) program.error(`there is no scenario "${unknown}"; see --help`, { exitCode: 2 });

const machine = `${cpus().length} × ${cpus()[0]?.model}, Node ${process.version}`;
const versions = new Set();
const findings = [];
const failed = [];
let rig;

async function closeRig() {
  await rig?.close();
  rig = undefined;
}

for (const name of names) {
  const { title, needs, run } = SCENARIOS[name];
  const shares = Object.hasOwn(SPEED, name);
  console.log(`\n${title}`);
  try {
    const programs = versionsOf(needs);
    if (!shares) await closeRig();
    rig ??= await openRig([], options);
    for (const version of [...rig.versions, ...programs]) versions.add(version);
    const found = (await rig.borrow(run)) ?? [];
    printFindings(found);
    findings.push(...found);
  } catch (error) {
    console.error(error instanceof MissingProgram ? error.message : error);
    failed.push(name);
  }
  // A failure may have left a shared server broken.
  if (!shares || failed.includes(name)) await closeRig();
}
await closeRig();

if (names.length > 1 && findings.length > 0) {
  console.log('\nAll the findings');
  printFindings(findings);
}
const method = options.quick
  ? 'A quick run: these figures mean nothing'
  : `Medians of ${options.rounds} × ${options.seconds} s`;
console.log(`\n${[machine, ...versions].join(', ')}\n${method}. It took ${Math.round(process.uptime())} s.`);

const speeds = findings.filter(({ isSpeed }) => isSpeed);
if (options.chart && speeds.length > 0) writeFileSync(options.chart, chartOf(speeds, machine, options));
else if (options.chart) console.error(`No scenario gave a speed ratio, so ${options.chart} was not written.`);

if (failed.length > 0) {
  console.error(`Failed: ${failed.join(', ')}`);
  process.exitCode = 1;
}
