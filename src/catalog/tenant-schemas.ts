import { LRUCache } from 'lru-cache';
import type { ClientBase } from 'pg';
import type { Catalog, Schema } from './catalog.js';
import { readFingerprints, readMembers } from './members.js';
import { addMembers, emptySchema, keepIfEqual } from './schemas.js';
import { inSnapshot } from './snapshot.js';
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

const stillHolds = ({ checked, incomplete }: Picture, now: Moment) =>
  !incomplete && checked.position === now.position && checked.catalog === now.catalog;

/** The pictures of the tenant schemas that were used most recently. */
export class TenantSchemas {
  readonly #pictures = new LRUCache<string, Picture>({ maxSize: MAX_OBJECTS, sizeCalculation: countObjects });

  get(name: string): Picture | undefined {
    return this.#pictures.get(name);
  }

  /** When a picture was last known to be right. While nothing commits, any check vouches for them all. */
  static checkedAt(picture: Picture, latest: Moment): number {
    return stillHolds(picture, latest) ? Math.max(latest.time, picture.checked.time) : picture.checked.time;
  }

  /** Brings the pictures of these schemas up to `now`, in a few queries for them all. */
  async check(client: ClientBase, names: readonly string[], now: Moment): Promise<void> {
    const doubtful: string[] = [];
    for (const name of names) {
      const held = this.#pictures.get(name);
      if (held && stillHolds(held, now)) this.#pictures.set(name, { ...held, checked: now });
      else doubtful.push(name);
    }
    if (doubtful.length > 0) await inSnapshot(client, () => this.#read(client, doubtful, now));
  }

  async #read(client: ClientBase, names: readonly string[], now: Moment): Promise<void> {
    const fingerprints = await readFingerprints(client, names);
    const hold = (schema: Schema) =>
      this.#pictures.set(schema.name, {
        schema: keepIfEqual(this.#pictures.get(schema.name)?.schema, schema),
        fingerprint: fingerprints.get(schema.name),
        incomplete: hasUnreadViews(schema),
        checked: now,
      });

    const changed: string[] = [];
    for (const name of names) {
      const held = this.#pictures.get(name);
      if (held?.checked.catalog === now.catalog && held.fingerprint === fingerprints.get(name)) {
        hold(await withDefinitions(client, held.schema));
      } else changed.push(name);
    }
    if (changed.length === 0) return;
    const schemas = await addMembers(client, changed.map(emptySchema), await readMembers(client, changed));
    for (const schema of schemas.values()) hold(schema);
  }
}
