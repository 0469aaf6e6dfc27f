import { LRUCache } from 'lru-cache';
import type { ClientBase } from 'pg';
import type { Catalog, Schema } from './catalog.js';
import { readFingerprints, readMembers } from './members.js';
import { addMembers, emptySchema, keepIfEqual } from './schemas.js';
import { inSnapshot } from './snapshot.js';
import { OWN_ROLES } from './tenant-role.js';
import { hasUnreadViews, withDefinitions } from './view-definitions.js';

/** How the database stood when a check began. */
export interface Moment {
  readonly time: number;
  readonly position: string;
  /** A tenant's views and keys name shared objects, so its picture is only as good as the catalog beside it. */
  readonly catalog: Catalog;
}

interface Picture {
  readonly schema: Schema;
  /** Undefined while the schema does not exist. */
  readonly fingerprint: string | undefined;
  readonly incomplete: boolean;
  readonly checked: Moment;
}

/** Counted in columns, functions and types: some 10,000 schemas of 20 tables. */
const MAX_OBJECTS = 2_000_000;

function countObjects({ schema }: Picture): number {
  let count = 20 + schema.routines.size + schema.operators.size + schema.types.size;
  for (const relation of schema.relations.values()) count += 1 + relation.columns.length;
  return Math.min(count, MAX_OBJECTS);
}

/** Counted likewise. A schema that its own role has made larger is read apart, where it holds up only its like. */
const LARGE = 20_000;

const ROLES_SCHEMAS = `
  SELECT nspname AS name, (
    SELECT coalesce(sum(1 + coalesce((SELECT relnatts FROM pg_class WHERE tableoid = classid AND oid = objid), 0)), 0)
    FROM (SELECT classid, objid FROM pg_depend WHERE refclassid = n.tableoid AND refobjid = n.oid LIMIT ${LARGE}) member
  ) >= ${LARGE} AS large
  FROM pg_namespace n WHERE nspname = ANY ($1::name[]) AND nspowner IN (${OWN_ROLES})`;

const stillHolds = ({ checked, incomplete }: Picture, now: Moment) =>
  !incomplete && checked.position === now.position && checked.catalog === now.catalog;

/** The pictures of the tenant schemas that were used most recently. */
export class TenantSchemas {
  readonly #pictures = new LRUCache<string, Picture>({ maxSize: MAX_OBJECTS, sizeCalculation: countObjects });
  readonly #large = new Set<string>();

  /** As of its latest check. */
  isLarge(name: string): boolean {
    return this.#large.has(name);
  }

  get(name: string): Picture | undefined {
    return this.#pictures.get(name);
  }

  /** When a picture was last known to be right. While nothing commits, any check vouches for them all. */
  static checkedAt(picture: Picture, latest: Moment): number {
    return stillHolds(picture, latest) ? Math.max(latest.time, picture.checked.time) : picture.checked.time;
  }

  /** Brings the pictures of these schemas up to `now`, in a few queries for them all. Large ones only if asked. */
  async check(client: ClientBase, names: readonly string[], now: Moment, evenLarge = false): Promise<void> {
    const doubtful: string[] = [];
    for (const name of names) {
      const held = this.#pictures.get(name);
      if (held && stillHolds(held, now)) this.#pictures.set(name, { ...held, checked: now });
      else doubtful.push(name);
    }
    if (doubtful.length > 0) await inSnapshot(client, () => this.#read(client, doubtful, now, evenLarge));
  }

  async #read(client: ClientBase, asked: readonly string[], now: Moment, evenLarge: boolean): Promise<void> {
    const { rows } = await client.query<{ name: string; large: boolean }>(ROLES_SCHEMAS, [asked]);
    for (const name of asked) this.#large.delete(name);
    for (const { name, large } of rows) if (large) this.#large.add(name);
    const names = asked.filter((name) => evenLarge || !this.isLarge(name));
    // Postgres holds a role's views in, and reading them would wait for its locks.
    const opaque = (name: string) => rows.some((row) => row.name === name);
    const fingerprints = await readFingerprints(client, names);
    const hold = (schema: Schema) =>
      this.#pictures.set(schema.name, {
        schema: keepIfEqual(this.#pictures.get(schema.name)?.schema, schema),
        fingerprint: fingerprints.get(schema.name),
        incomplete: !opaque(schema.name) && hasUnreadViews(schema),
        checked: now,
      });

    const changed: string[] = [];
    for (const name of names) {
      const held = this.#pictures.get(name);
      if (held?.checked.catalog === now.catalog && held.fingerprint === fingerprints.get(name)) {
        hold(opaque(name) ? held.schema : await withDefinitions(client, held.schema));
      } else changed.push(name);
    }
    if (changed.length === 0) return;
    const schemas = await addMembers(client, changed.map(emptySchema), await readMembers(client, changed), opaque);
    for (const schema of schemas.values()) hold(schema);
  }
}
