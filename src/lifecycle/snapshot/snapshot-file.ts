import { randomBytes } from 'node:crypto';
import { mkdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { z } from 'zod';
import { quoteIdentifier, quoteQualified } from '../../sql/quote.js';
import type { CapturedTable, Structure } from '../structure/structure.js';

export const FORMAT = 'partywall snapshot';
export const VERSION = 1;

export interface Snapshot {
  readonly format: typeof FORMAT;
  readonly version: typeof VERSION;
  readonly history: unknown;
  readonly structure: Structure;
  /** COPY's text, for each table that has rows. */
  readonly seeds: readonly { readonly table: string; readonly rows: string }[];
}

const objects = z.array(z.object({ label: z.string(), sql: z.array(z.string()) }));
const header = z.object({ format: z.literal(FORMAT), version: z.number() });
const contents = header.extend({
  version: z.literal(VERSION),
  history: z.unknown(),
  structure: z.object({
    version: z.literal(1),
    beforeData: objects,
    afterData: objects,
    refreshes: z.array(z.string()),
    tables: z.array(z.object({ name: z.string(), columns: z.array(z.string()), forcesRowSecurity: z.boolean() })),
    sequences: z.array(z.object({ name: z.string(), value: z.string(), isCalled: z.boolean() })),
  }),
  seeds: z.array(z.object({ table: z.string(), rows: z.string() })),
});

export async function readSnapshot(file: string): Promise<Snapshot> {
  const text = await readFile(file, 'utf8');
  const unusable = (reason: string) =>
    new Error(`the snapshot ${file} ${reason}; delete it, or write it again with \`partywall migrate snapshot\``);
  let json: unknown;
  try {
    json = JSON.parse(text.replace(/^\uFEFF/, ''));
  } catch {
    throw unusable('is cut short or is not JSON');
  }
  const version = header.safeParse(json).data?.version ?? VERSION;
  if (version !== VERSION) throw unusable(`has format ${version}, and this partywall reads ${VERSION}`);
  const { data } = contents.safeParse(json);
  if (!data) throw unusable('is damaged');
  return data;
}

/** A reader sees the old file or the new one, whole. */
export async function saveSnapshot(file: string, snapshot: Snapshot): Promise<void> {
  const draft = `${file}.${randomBytes(6).toString('hex')}.tmp`;
  await mkdir(dirname(file), { recursive: true });
  try {
    await writeFile(draft, `${JSON.stringify(snapshot, null, 2)}\n`, { flush: true });
    await rename(draft, file);
  } finally {
    await rm(draft, { force: true });
  }
}

export function copyTarget(schema: string, { name, columns }: CapturedTable): string {
  const list = columns.length > 0 ? ` (${columns.map(quoteIdentifier).join(', ')})` : '';
  return quoteQualified({ schema, name }) + list;
}
