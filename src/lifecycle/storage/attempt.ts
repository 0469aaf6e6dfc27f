import type pg from 'pg';
import { TenantError } from '../../tenants/tenant-error.js';
import type { Progress } from '../../tenants/tenant-record.js';
import { atHost, homeOf } from '../location.js';
import { admitRole } from './confine-role.js';
import type { CreateOptions, Storage } from './storage.js';

export async function requireVacant(host: pg.Client, { at, home }: Storage): Promise<void> {
  if ((await home.oid(host)) === undefined) return;
  throw new TenantError(
    'conflict',
    `${at.kind} "${homeOf(at)}" already exists; choose another name, or serve it by listing its tenant in the config`,
  );
}

/** Records what is about to exist, and gives it back. */
type Note = (made: Progress) => Promise<Progress>;

/** The frame of every `create`: if `make` fails, what it has noted is dropped. */
export async function attempt(
  storage: Storage,
  { record }: CreateOptions,
  make: (host: pg.Client, note: Note) => Promise<void>,
): Promise<void> {
  let noted: Progress = {};
  const note: Note = async (made) => {
    noted = made;
    await record?.(made);
    return made;
  };
  try {
    await atHost(storage.at, async (host) => {
      await requireVacant(host, storage);
      await admitRole(host, storage.at);
      await make(host, note);
    });
  } catch (error) {
    // The first failure is the one to report, and what was recorded lets the next attempt clean up.
    await storage.drop(noted).catch(() => {});
    throw error;
  }
}

export const homeMade = (oid: number | undefined): Progress => (oid === undefined ? {} : { storage: oid });

/** A schema or database of the tenant's name that an unfinished attempt did not make is a stranger's. */
export async function mayDropHome(host: pg.Client, { home }: Storage, only: Progress | undefined): Promise<boolean> {
  const oid = await home.oid(host);
  return !only || oid === undefined || only.storage === oid;
}
