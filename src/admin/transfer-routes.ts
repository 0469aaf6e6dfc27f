import { mkdtemp, open, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { z } from 'zod';
import { ISOLATIONS } from '../config/config.js';
import { findWhole } from '../lifecycle/records/existing.js';
import { parseInput } from '../lifecycle/records/tenant-spec.js';
import { writePrivately } from '../lifecycle/transfer/export-file.js';
import { exportTenant } from '../lifecycle/transfer/export-tenant.js';
import { importTenant } from '../lifecycle/transfer/import-tenant.js';
import { moveTenant } from '../lifecycle/transfer/move-tenant.js';
import { databaseOf, placementOf } from '../tenants/placement.js';
import { withRegistry } from '../tenants/registry.js';
import { hardenerFor } from './hardener.js';
import { type AdminRoute, DRY_RUN } from './route.js';
import { answerWithTenant } from './tenant-routes.js';

const DESTINATION = z.strictObject({
  database: z.string().min(1).optional(),
  isolation: z.enum(ISOLATIONS).optional(),
});
const BINARY = 'application/octet-stream';

/** By way of a file, a slow peer holds no snapshot or lock, and an upload is checked whole before it is used. */
async function withSpoolFile<T>(work: (file: string) => Promise<T>): Promise<T> {
  const folder = await mkdtemp(join(tmpdir(), 'partywall-'));
  try {
    return await work(join(folder, 'export'));
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

export const TRANSFER_ROUTES: readonly AdminRoute[] = [
  {
    method: 'GET',
    path: '/tenants/{name}/export',
    operation: 'exportTenant',
    summary: "Download a tenant's record, structure and rows",
    success: { status: 200, type: BINARY, schema: { type: 'string', format: 'binary' } },
    answer: ({ config, name }) =>
      withSpoolFile(async (file) => {
        await withRegistry(config, (registry) => exportTenant(config, registry, name, file));
        // An open file outlasts its name.
        return { status: 200, body: (await open(file)).createReadStream(), headers: { 'content-type': BINARY } };
      }),
  },
  {
    method: 'POST',
    path: '/tenants/{name}/import',
    operation: 'importTenant',
    summary: "Make a tenant from the export that is the request's body, all or nothing",
    query: { ...DRY_RUN, database: 'The entry of `databases` to put it in', id: "An id in place of the export's" },
    ...answerWithTenant(
      ({ config, name, request, query, dryRun }, registry) =>
        withSpoolFile(async (file) => {
          await writePrivately(file, request);
          const [database, id] = [query.get('database') ?? undefined, query.get('id') ?? undefined];
          return importTenant(config, registry, name, file, { database, id, dryRun, harden: hardenerFor(config) });
        }),
      201,
    ),
  },
  {
    method: 'POST',
    path: '/tenants/{name}/move',
    operation: 'moveTenant',
    summary: 'Move a tenant to another database or kind while its clients wait, or finish such a move',
    body: DESTINATION,
    query: DRY_RUN,
    ...answerWithTenant(async ({ config, name, body, dryRun }, registry) => {
      const { database, isolation } = parseInput(DESTINATION, body);
      const { to } = await moveTenant(config, registry, name, database, {
        dryRun,
        isolation,
        harden: hardenerFor(config),
      });
      const tenant = await findWhole(registry, name);
      // After a dry run, as it would be.
      const moved = { ...tenant, database: to, isolation: isolation ?? tenant.isolation };
      return { ...moved, ownDatabase: databaseOf(placementOf(moved, config)) };
    }),
  },
];
