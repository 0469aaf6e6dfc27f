import { setMaxListeners } from 'node:events';
import { existsSync } from 'node:fs';
import type pg from 'pg';
import { loadConfig } from '../config/load-config.js';
import { hardenDatabase } from '../harden/harden.js';
import { counted } from '../inspect/wording.js';
import { baseline } from '../lifecycle/migrations/baseline.js';
import { findDrift } from '../lifecycle/migrations/drift.js';
import type { FleetOptions, Outcome } from '../lifecycle/migrations/fleet.js';
import { makeSnapshot } from '../lifecycle/migrations/make-snapshot.js';
import { type MigrateOptions, migrate, type Ran } from '../lifecycle/migrations/migrate.js';
import { newMigration } from '../lifecycle/migrations/new-file.js';
import { readStatus, type Status } from '../lifecycle/migrations/status.js';
import type { Direction } from '../lifecycle/provision/files.js';
import { printJson } from './output.js';
import { stopSignal } from './stop-signal.js';

interface Options extends MigrateOptions {
  readonly json?: boolean;
  readonly dryRun?: boolean;
  readonly check?: boolean;
  /** In seconds. */
  readonly lockWait?: number;
}

const BAR_WIDTH = 30;
const CLEAR_LINE = '\r\x1b[K';

const FINDINGS: readonly (readonly [keyof Status, string])[] = [
  ['pending', 'is pending'],
  ['unfinished', 'stopped part-way'],
  ['changed', 'has changed since it was applied'],
  ['missing', 'was applied and has no file'],
];

function load(file: string, { mustExist = true } = {}) {
  const config = loadConfig(file);
  const { migrations } = config;
  if (migrations === undefined) throw new Error(`${file} has no \`migrations\`; set it to the folder that holds them`);
  // A mistyped folder must not pass for "nothing is pending".
  if (mustExist && !existsSync(migrations))
    throw new Error(`there is no folder ${migrations}; \`migrate new\` makes it`);
  return { ...config, migrations };
}

export function create(file: string, name: string, options: Options): void {
  const path = newMigration(
    load(file, { mustExist: false }).migrations,
    options.shared ? 'shared' : 'tenant',
    name,
    options,
  );
  console.log(options.json ? JSON.stringify({ file: path }) : path);
}

export async function run(file: string, direction: Direction, options: Options): Promise<void> {
  const config = load(file);
  const harden = config.rules.hardened ? (client: pg.Client) => hardenDatabase(client, config.rules) : undefined;
  const onWarning = (message: string) => console.error(`warning: ${message}`);
  const signal = stopSignal();
  // Every job listens to it.
  setMaxListeners(0, signal);
  const lockWaitMs = options.lockWait && options.lockWait * 1000;
  const outcomes = await migrate(
    config,
    direction,
    withProgress({ ...options, harden, onWarning, signal, lockWaitMs }),
  );
  reportRan(outcomes, options, direction === 'up' ? ['applied', 'would apply'] : ['undid', 'would undo']);
  if (signal.aborted) throw new Error('interrupted; `migrate status` shows what is left');
}

export async function markApplied(file: string, version: string, options: Options): Promise<void> {
  reportRan(await baseline(load(file), version, withProgress(options)), options, ['recorded', 'would record']);
}

function reportRan(outcomes: Outcome<Ran>[], options: Options, [did, would]: [string, string]): void {
  const verb = options.dryRun ? would : did;
  const count = outcomes.reduce((sum, { files }) => sum + files.length, 0);
  const lines = ({ files, passedOver }: Ran) =>
    passedOver ? [`passed over, as it does not have version ${passedOver}`] : files.map((name) => `${verb} ${name}`);
  report(outcomes, options, lines, `${verb} ${counted(count, 'migration')}`);
}

export async function status(file: string, options: Options): Promise<void> {
  const outcomes = await readStatus(load(file), withProgress(options));
  const findings = (found: Status) => FINDINGS.flatMap(([key, text]) => found[key].map((name) => `${name} ${text}`));
  const behind = outcomes.filter((outcome) => outcome.error !== undefined || findings(outcome).length > 0).length;
  const lines = (outcome: Outcome<Status>) =>
    outcome.error === undefined ? [`${outcome.applied.length} applied`, ...findings(outcome)] : [];
  report(outcomes, options, lines, `${outcomes.length - behind} of ${outcomes.length} up to date`);
  if (options.check && behind > 0) process.exitCode = 1;
}

export async function snapshot(file: string, options: Options): Promise<void> {
  const made = await makeSnapshot(load(file), options);
  const text = `${options.dryRun ? 'would write' : 'wrote'} ${made.file}, covering ${counted(made.covers.length, 'migration')}`;
  console.log(options.json ? JSON.stringify(made, null, 2) : text);
}

export async function diff(file: string, options: Options): Promise<void> {
  const outcomes = await findDrift(load(file), withProgress(options));
  const drifted = outcomes.filter(({ differences }) => differences.length > 0).length;
  report(
    outcomes,
    options,
    ({ differences }) => differences,
    `${drifted} of ${counted(outcomes.length, 'tenant')} drifted`,
  );
  if (drifted > 0) process.exitCode = 1;
}

function withProgress<T extends FleetOptions>(options: T): T {
  if (!process.stderr.isTTY) return options;
  function onProgress(done: number, total: number): void {
    const bar = '#'.repeat(Math.floor((BAR_WIDTH * done) / total)).padEnd(BAR_WIDTH, '-');
    process.stderr.write(CLEAR_LINE + (done < total ? `[${bar}] ${done}/${total} tenants` : ''));
  }
  return { ...options, onProgress };
}

/** Results go to standard output, and failures are thrown after them. */
function report<T>(
  outcomes: Outcome<T>[],
  { json }: Options,
  lines: (of: Outcome<T>) => string[],
  summary: string,
): void {
  const about = ({ kind, name }: Outcome<T>, texts: string[]) => texts.map((text) => `${kind} ${name}: ${text}`);
  const failed = outcomes.filter(({ error }) => error !== undefined);
  const ending = failed.length > 0 ? `${summary}; ${counted(failed.length, 'failure')}` : summary;
  if (json) printJson(outcomes);
  else console.log([...outcomes.flatMap((outcome) => about(outcome, lines(outcome))), ending].join('\n'));
  if (failed.length === 0) return;
  throw new Error(failed.flatMap((outcome) => about(outcome, outcome.error?.split('\n') ?? [])).join('\n'));
}
