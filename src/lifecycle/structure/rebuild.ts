import { quoteIdentifier, quoteLiteral } from '../../sql/quote.js';
import type { CapturedSequence, DatabaseStructure, InSchema, Structure } from './structure.js';
import { fillTemplate } from './template.js';

/** Rows are loaded between the two. `afterData` also sets the sequences and fills the materialized views. */
export interface RebuildSql {
  readonly beforeData: string[];
  readonly afterData: string[];
}

/** For a schema that exists and is empty. Names are qualified, but functions that run may need the tenant's path. */
export function structureSql(structure: Structure, schema: string): RebuildSql {
  const { pinned } = structure;
  if (pinned && pinned.schema !== schema) {
    throw new Error(
      `cannot rebuild schema "${pinned.schema}" as "${schema}", since its name is spelled out in: ${pinned.objects.join('; ')}`,
    );
  }
  const sequences = structure.sequences.map((sequence) => ({ ...sequence, schema }));
  return rebuild(structure, sequences, (template) => fillTemplate(template, schema));
}

/** For a new database. */
export function databaseSql(captured: DatabaseStructure): RebuildSql {
  const { beforeData, afterData } = rebuild(captured, captured.sequences, (sql) => sql);
  const schemas = captured.schemas.map((name) => `CREATE SCHEMA IF NOT EXISTS ${quoteIdentifier(name)}`);
  return { beforeData: [...schemas, ...beforeData], afterData };
}

function rebuild(
  structure: Structure,
  sequences: readonly InSchema<CapturedSequence>[],
  fill: (template: string) => string,
): RebuildSql {
  if (structure.version !== 1) throw new Error(`structure format ${structure.version} needs a newer partywall`);
  const statements = (objects: Structure['beforeData']) => objects.flatMap(({ sql }) => sql.map(fill));
  return {
    // A function's body can name what is made after it.
    beforeData: ['SET check_function_bodies = off', ...statements(structure.beforeData), 'RESET check_function_bodies'],
    afterData: [...sequences.map(setValue), ...statements(structure.afterData), ...structure.refreshes.map(fill)],
  };
}

function setValue({ schema, name, value, isCalled }: InSchema<CapturedSequence>): string {
  // A name in a string cannot have the U& form that quoteIdentifier gives.
  const sequence = [schema, name].map((part) => `"${part.replaceAll('"', '""')}"`).join('.');
  return `SELECT pg_catalog.setval(${quoteLiteral(sequence)}::pg_catalog.regclass, ${quoteLiteral(value)}::bigint, ${isCalled === true})`;
}
