import type { Catalog } from '../../catalog/catalog.js';
import { describeFailure } from '../../catalog/direct-connection.js';
import type { Config } from '../../config/config.js';
import { withConnection } from '../inspection.js';
import { examine, SEVERITIES } from './examine.js';
import type { Finding } from './finding.js';
import { unmatchedNames } from './unmatched-names.js';

/** `database` is null for a finding about the config as a whole. */
export type PlacedFinding = Finding & { readonly database: string | null };

/** The findings in every configured database, gravest first. */
export async function diagnose(config: Config, scanTimeoutMs: number): Promise<PlacedFinding[]> {
  const { rules, databases } = config;
  const all: PlacedFinding[] = [];
  const catalogs: Catalog[] = [];
  for (const { name: database, url } of databases.values()) {
    const tenants = [...config.tenants.values()].filter((tenant) => tenant.database === database);
    try {
      const { catalog, findings } = await withConnection(url, (client) =>
        examine(client, { rules, tenants, scanTimeoutMs }),
      );
      catalogs.push(catalog);
      for (const finding of findings) all.push({ database, ...finding });
    } catch (error) {
      const problem = `It was not examined: ${describeFailure(error)}.`;
      const fix = { advice: 'Check its `url` under `databases`, and that the server is up.' };
      all.push({ database, check: 'unreachable', severity: 'error', subject: `database ${database}`, problem, fix });
    }
  }
  // One set of rules serves every database, so a name needs to match in only one.
  if (catalogs.length === databases.size) {
    for (const finding of unmatchedNames(rules, catalogs)) all.push({ database: null, ...finding });
  }
  return all.sort((a, b) => SEVERITIES.indexOf(a.severity) - SEVERITIES.indexOf(b.severity));
}
