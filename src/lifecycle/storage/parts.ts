import { z } from 'zod';
import { ISOLATIONS } from '../../config/config.js';
import { TenantError } from '../../tenants/tenant-error.js';

/**
 * A tenant travels as a `manifest`, then for each of its tables a `table` and any number of `rows`, which are
 * pieces of COPY's text format. An export writes the parts to a file; a move hands them straight on.
 */
export interface Part {
  readonly kind: 'manifest' | 'table' | 'rows';
  readonly bytes: Buffer;
}

const table = z.object({
  shared: z.boolean(),
  /** Null for a schema tenant's own, whatever it is called. */
  schema: z.string().nullable(),
  name: z.string(),
  columns: z.array(z.string()),
  /** It comes from a copy of a shared table, with the rows that all tenants read. Those are not loaded. */
  withCommonRows: z.boolean().optional(),
});

const manifest = z.object({
  tenant: z.object({
    name: z.string(),
    id: z.string().nullable(),
    isolation: z.enum(ISOLATIONS),
    metadata: z.unknown(),
    /** Its structure may hold code that the tenant wrote. */
    ownRole: z.boolean().optional(),
    /** It was of another kind once, so its own tables are copies of the shared ones. */
    recast: z.boolean().optional(),
  }),
  history: z.unknown(),
  structure: z.unknown(),
  tables: z.array(table),
});

export type CarriedTable = z.infer<typeof table>;
export type Manifest = z.infer<typeof manifest>;

export const jsonPart = (kind: Part['kind'], data: unknown): Part => ({
  kind,
  bytes: Buffer.from(JSON.stringify(data)),
});

export const badExport = (message: string) => new TenantError('invalid', message);

export const damaged = (why: string) => badExport(`the export is damaged: ${why}`);

export function parseManifest(part: Part | undefined): Manifest {
  try {
    if (part?.kind === 'manifest') return manifest.parse(JSON.parse(part.bytes.toString()));
  } catch {}
  throw damaged('it does not start with a valid manifest');
}

/** Gives `use` the same parts, once the first has been made. */
export async function withManifestRead(
  parts: AsyncGenerator<Part>,
  use: (parts: AsyncGenerator<Part>) => Promise<void>,
): Promise<void> {
  const first = await parts.next();
  async function* all(): AsyncGenerator<Part> {
    if (!first.done) yield first.value;
    yield* parts;
  }
  await use(all()).finally(() => parts.return(undefined));
}

/** Takes parts apart again, table by table. */
export class PartReader {
  #next: Part | undefined;
  readonly #parts: AsyncIterator<Part>;

  constructor(parts: AsyncIterator<Part>) {
    this.#parts = parts;
  }

  async #advance(): Promise<Part | undefined> {
    this.#next = (await this.#parts.next()).value;
    return this.#next;
  }

  async manifest(): Promise<Manifest> {
    const read = parseManifest(await this.#advance());
    await this.#advance();
    return read;
  }

  async *rows(index: number): AsyncGenerator<Buffer> {
    if (this.#next?.kind !== 'table' || this.#next.bytes.toString() !== String(index)) {
      throw damaged('its tables are not those of its manifest');
    }
    for (let part = await this.#advance(); part?.kind === 'rows'; part = await this.#advance()) yield part.bytes;
  }

  expectEnd(): void {
    if (this.#next) throw damaged('its tables are not those of its manifest');
  }
}
