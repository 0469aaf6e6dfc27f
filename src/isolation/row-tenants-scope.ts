import type { Catalog } from '../catalog/catalog.js';
import type { Rules } from '../config/config.js';
import { respell } from './names/respell.js';
import type { Scope } from './scope.js';

/** How the rules apply to any row tenant, for work that is done on behalf of them all. */
export const rowTenantsScope = (catalog: Catalog, rules: Rules): Scope => ({
  catalog,
  rules: respell(rules, catalog),
  tenancy: { kind: 'shared', hasId: true },
  searchPath: rules.sharedSchemas,
});
