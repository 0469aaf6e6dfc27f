import type pg from 'pg';
import type { Relation } from '../../catalog/catalog.js';
import { readCatalog } from '../../catalog/read-catalog.js';
import { commitOrRollBack } from '../../catalog/transaction.js';
import type { Rules } from '../../config/config.js';
import { BEGIN, runStatements, TAKE_TURN } from '../../harden/harden.js';
import { rowTenantsScope, type Scope } from '../../isolation/index.js';
import { loadParser } from '../../sql/parser.js';
import type { Query } from '../../widen/keys.js';
import type { Step } from '../../widen/replace.js';
import { parseEndpoint } from '../../wire/endpoint.js';
import { withClient } from '../connections.js';
import { lockTables } from './lock-tables.js';

export interface Plan {
  /** The tables that gain or lose the column. */
  readonly tables: readonly Relation[];
  /** Empty if there is nothing to do. */
  readonly steps: readonly Step[];
  readonly warnings: readonly string[];
}

export interface RunOptions {
  /** Work out the plan, and neither lock nor change anything. */
  readonly dryRun?: boolean;
  /** Hears of the plan before anything changes. */
  readonly onPlan?: (plan: Plan) => void;
  /** Hears of each step as it starts. Steps count from 1. */
  readonly onStep?: (label: string, step: number, steps: number) => void;
}

export interface Planning {
  readonly client: pg.Client;
  readonly query: Query;
  readonly scope: Scope;
  readonly dryRun: boolean;
  /** Holds these tables still until the end. Not in a dry run. */
  lock(tables: readonly Relation[]): Promise<void>;
}

/** All that stands in the way, found before anything has changed. */
export class Obstacles extends Error {
  constructor(problems: readonly string[]) {
    super([...problems, 'nothing was changed'].join('\n'));
  }
}

export class FailedStep extends Error {}

/** Makes a plan for one database and carries it out, in one transaction. */
export async function runPlan(
  url: string,
  rules: Rules,
  { dryRun = false, onPlan, onStep }: RunOptions,
  makePlan: (planning: Planning) => Promise<Plan>,
): Promise<Plan> {
  await loadParser();
  return withClient(parseEndpoint(url), undefined, async (client) => {
    const query: Query = async (text, values) => (await client.query(text, values)).rows;
    // The catalog cannot be read inside the transaction, so this lock starts before it, and ends with the connection.
    const free =
      dryRun || (await query("SELECT WHERE pg_try_advisory_lock(hashtextextended('partywall adopt', 0))")).length;
    if (!free) throw new Obstacles(['another `partywall adopt` is at work on this database']);
    const scope = rowTenantsScope(await readCatalog(client, rules.schemaPrefix), rules);
    return commitOrRollBack(client, [...BEGIN, 'SET LOCAL jit = off'].join('; '), async () => {
      if (!dryRun) await query(TAKE_TURN);
      const lock = async (tables: readonly Relation[]) => (dryRun ? undefined : lockTables(client, tables));
      const plan = await makePlan({ client, query, scope, dryRun, lock });
      onPlan?.(plan);
      const steps = plan.steps.filter(({ statements }) => statements.length > 0);
      for (const [at, { label, statements }] of dryRun ? [] : steps.entries()) {
        onStep?.(label, at + 1, steps.length);
        await runStatements(client, statements, scope).catch((cause: unknown) => {
          throw new FailedStep(label, { cause });
        });
      }
      return { ...plan, steps };
    });
  });
}
