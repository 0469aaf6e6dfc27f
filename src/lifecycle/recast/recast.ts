import { readCatalog } from '../../catalog/read-catalog.js';
import { rowTenantsScope, ruleFor } from '../../isolation/index.js';
import { TenantError } from '../../tenants/tenant-error.js';
import { withClient } from '../connections.js';
import { hasOwnShared, readHistory, readLedger, SHARED_SCOPE } from '../history.js';
import { keeperOf, type Location } from '../location.js';
import type { Recast, Storage } from '../storage/storage.js';
import { extensionNames } from '../structure/extension-names.js';
import type { DatabaseStructure } from '../structure/structure.js';
import { advanceShared, toRows } from './to-rows.js';
import { toSchemaStructure } from './to-schema.js';
import { homeSchemaOf, wholeOf } from './whole.js';
import { type WholeTable, wholeTables } from './whole-rows.js';

export interface Recasting {
  /** For the source's `read`. */
  readonly recast: Recast;
  /** Once the destination has loaded what was read. */
  finish(): Promise<void>;
}

/** How to read a tenant for storage of another kind. It changes nothing, and throws if the tenant would not fit there. */
export async function planRecast(source: Storage, to: Location): Promise<Recasting> {
  const { at } = source;
  if (to.kind === 'row' && to.id === undefined)
    throw new TenantError(
      'invalid',
      `"${at.name}" has no id, and a row tenant needs one: its value in the tenant column`,
    );
  const home = homeSchemaOf(at);
  const [fromRules, toRules] = [await rulesAt(at), await rulesAt(to)];
  const kinds = new Map(fromRules.map(({ relation, rule }) => [relation.oid, rule?.kind]));
  const isReadOnly = ({ root }: WholeTable) =>
    toRules.some(
      ({ relation: { schema, name }, rule }) =>
        schema === root.schema && name === root.name && rule?.kind === 'global' && !rule.writers?.length,
    );
  let last: DatabaseStructure | undefined;

  const recast: Recast = async (visit, shared) => {
    const keeper = keeperOf(visit);
    const whole = await wholeOf(visit, at, shared);
    const { structure } = whole;
    last = structure;
    const tables = await wholeTables(keeper, at, whole, shared, kinds);
    const own = await readHistory(keeper, at);
    const history = hasOwnShared(at) ? own : { ...own, shared: await readLedger(keeper, SHARED_SCOPE) };
    if (to.kind === 'row') {
      const rows = await withClient(to.endpoint, undefined, (host) =>
        toRows({ source: visit, host }, to, { structure, history, tables }, isReadOnly),
      );
      return { structure: null, history, tables: rows };
    }
    const isSchema = to.kind === 'schema';
    return {
      structure: isSchema ? toSchemaStructure(structure, home, await extensionNames(keeper, home)) : structure,
      history,
      tables: tables.map(({ schema, name, columns, from, isHosted }) => ({
        table: { shared: false, schema: isSchema ? null : schema, name, columns: [...columns] },
        from,
        isHosted,
      })),
    };
  };
  // The manifest comes first, and names whatever does not fit.
  for await (const _ of source.read({}, undefined, recast)) break;
  return {
    recast,
    async finish() {
      const structure = last;
      if (to.kind === 'row' && structure)
        await withClient(to.endpoint, undefined, (host) => advanceShared(host, structure));
    },
  };
}

/** The rule of each table in the URL's own database, unless the tenant has no part in those. */
async function rulesAt(at: Location) {
  if (hasOwnShared(at)) return [];
  const catalog = await withClient(at.endpoint, undefined, (host) => readCatalog(host, at.rules.schemaPrefix));
  const scope = rowTenantsScope(catalog, at.rules);
  return [...catalog.schemas.values()].flatMap(({ relations }) =>
    [...relations.values()].map((relation) => ({ relation, rule: ruleFor(relation, scope) })),
  );
}
