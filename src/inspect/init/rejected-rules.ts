import type { ClientBase } from 'pg';
import type { Relation } from '../../catalog/catalog.js';
import type { Config } from '../../config/config.js';
import { describeRelation, globalTenantData, refusedRelations } from '../doctor/coverage.js';
import { examine } from '../doctor/examine.js';
import { brokenChains } from '../doctor/through-rules.js';
import { READ_TIMEOUT_MS } from './guess.js';
import { doubt, type TableGuess } from './tables.js';

/** Those of the doctor's checks that judge a rule, and not the rows or keys under it. */
const CHECKS = [refusedRelations, brokenChains, globalTenantData];

/** A doubt to replace each guessed rule that the doctor objects to. */
export async function rejectedRules(
  client: ClientBase,
  guesses: ReadonlyMap<Relation, TableGuess>,
  { rules }: Config,
): Promise<[Relation, TableGuess][]> {
  const { findings } = await examine(client, { rules, tenants: [], scanTimeoutMs: READ_TIMEOUT_MS }, CHECKS);
  return [...guesses].flatMap(([table, { value }]) => {
    const objection = value && findings.find(({ subject }) => subject === describeRelation(table));
    return objection ? [[table, doubt(`\`${value.kind}\` would not do. ${objection.problem}`)]] : [];
  });
}
