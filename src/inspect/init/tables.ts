import type { ForeignKey, Relation } from '../../catalog/catalog.js';
import type { TableRule } from '../../config/config.js';
import { displayName } from '../../isolation/index.js';
import { kindOf, spellingOf, type TenantsTable, wordsOf } from '../tenants-table.js';
import type { Guess } from './guess.js';
import { isStandardList, migrationToolOf } from './known-tables.js';

/** Without a rule the table stays refused, and the comment says what to decide. */
export type TableGuess = Guess<TableRule | undefined>;

export const doubt = (why: string): TableGuess => ({ value: undefined, why });

const vocabulary = (words: string) => {
  const known = new Set(words.split(/\s+/).flatMap((word) => [word, `${word}s`]));
  return (name: string) => [...wordsOf(name), wordsOf(name).join('')].some((word) => known.has(word));
};

const isSecret = vocabulary(`secret password passwd pwd passphrase token credential apikey privatekey accesskey
  signingkey encryptionkey encrypted salt otp totp ssn vault session private internal admin`);

const isPersonal = vocabulary('user member customer owner author creator by email tenant account org organization');

/** A rule or a doubt for each table that lacks the tenant column. Finding no tie to a tenant makes no table `global`. */
export function guessTables(
  tables: readonly Relation[],
  tenantColumn: string,
  tenantsTable: TenantsTable | undefined,
): Map<Relation, TableGuess> {
  const guesses = new Map<Relation, TableGuess>();
  const owned = new Set(tables.filter((table) => kindOf(table, tenantColumn)).map(displayName));
  const kinds = new Set(tables.flatMap((table) => kindOf(table, tenantColumn) ?? []));
  const open = new Set(tables.filter((table) => !owned.has(displayName(table))));
  const decide = (guessFor: (table: Relation) => TableGuess | undefined): boolean => {
    const before = open.size;
    for (const table of open) {
      const guess = guessFor(table);
      if (!guess) continue;
      guesses.set(table, guess);
      open.delete(table);
      if (guess.value?.kind === 'column' || guess.value?.kind === 'through') owned.add(displayName(table));
    }
    return open.size < before;
  };

  decide((table) => bySpelling(table, tenantColumn, kinds, tenantsTable) ?? byTenantsTable(table, tenantsTable));
  decide((table) => byMigrationTool(table) ?? byLooks(table, tables));
  // A parent is decided first, so no chain is a circle. A key that cannot be NULL is the likelier owner.
  const follow = (mustBeRequired: boolean) =>
    decide((table) => {
      const key = table.foreignKeys.find(
        ({ target, columns }) => owned.has(displayName(target)) && (!mustBeRequired || isRequired(table, columns)),
      );
      return key && ownedThrough(table, key);
    });
  while (follow(true) || follow(false));
  decide((table) => byPointers(table, guesses) ?? byListName(table));
  return guesses;
}

const isRequired = (table: Relation, columns: readonly string[]) =>
  table.columns.every(({ name, notNull }) => notNull || !columns.includes(name));

/** The guess for a table whose rows belong to whoever owns the row that this key points at. */
function ownedThrough(table: Relation, key: ForeignKey): TableGuess {
  const orphans = isRequired(table, key.columns) ? '' : ' No tenant sees a row in which it is NULL.';
  const why = `Guessed: this key points at ${displayName(key.target)}, whose rows are tenants'.${orphans}`;
  return { value: { kind: 'through', columns: key.columns }, why };
}

const pointsAt = ({ target }: ForeignKey, tenants: TenantsTable | undefined) =>
  tenants !== undefined && displayName(target) === displayName(tenants.relation);

function bySpelling(
  table: Relation,
  tenantColumn: string,
  kinds: ReadonlySet<string | undefined>,
  tenants: TenantsTable | undefined,
): TableGuess | undefined {
  if (table === tenants?.relation) return undefined;
  const names = table.columns.map(({ name }) => name).filter((name) => spellingOf(name) === spellingOf(tenantColumn));
  const [column] = names;
  if (column === undefined) return undefined;
  if (names.length > 1) return doubt(`any of ${names.join(', ')} may be its tenant column`);
  const key = table.foreignKeys.find(({ columns }) => columns.length === 1 && columns[0] === column);
  if (key && !pointsAt(key, tenants)) return doubt(`its ${column} points at ${displayName(key.target)}`);
  if (!kinds.has(kindOf(table, column))) return doubt(`its ${column} is not of the tenant column's type`);
  return { value: { kind: 'column', column }, why: `Guessed: another spelling of ${tenantColumn}.` };
}

function byTenantsTable(table: Relation, tenants: TenantsTable | undefined): TableGuess | undefined {
  if (!tenants) return undefined;
  if (table === tenants.relation) {
    const why = `Guessed by ${tenants.foundBy} to be the tenants' own table. Each can read and change its own row.`;
    return { value: { kind: 'column', column: tenants.column }, why };
  }
  const [column, ...others] = table.foreignKeys
    .filter((key) => pointsAt(key, tenants))
    .filter(({ targetColumns }) => targetColumns.length === 1 && targetColumns[0] === tenants.column)
    .flatMap(({ columns }) => columns);
  if (column === undefined) return undefined;
  if (others.length > 0) return doubt(`any of ${[column, ...others].join(', ')} may be its tenant column`);
  // Such as the tenant that a user visited last.
  if (!isRequired(table, [column])) return doubt(`its ${column} names a tenant, but can be NULL, so may not own it`);
  return { value: { kind: 'column', column }, why: "Guessed: this column points at the tenants' own table." };
}

export function byMigrationTool(table: Relation): TableGuess | undefined {
  const tool = migrationToolOf(table);
  return tool ? { value: { kind: 'global' }, why: `The migration records of ${tool}.` } : undefined;
}

function byLooks(table: Relation, tables: readonly Relation[]): TableGuess | undefined {
  const names = [table.name, table.schema, ...table.columns.map(({ name }) => name)];
  const secret = names.find(isSecret);
  if (secret) return { value: { kind: 'hidden' }, why: `Guessed: "${secret}" looks secret.` };
  if (table.kind === 'materialized-view') return doubt("a materialized view, which may sum up tenants' rows");
  if (table.kind === 'foreign') return doubt('a foreign table, whose rows come from elsewhere');
  if (tables.some((other) => other !== table && other.name === table.name)) {
    return doubt("another schema has a table of this name, so each may be one tenant's");
  }
  return undefined;
}

/** Many schemas have no foreign keys, so a column named like a key counts as one. */
function byPointers(table: Relation, guesses: ReadonlyMap<Relation, TableGuess>): TableGuess | undefined {
  const isGlobal = ({ target }: ForeignKey) =>
    [...guesses].some(([other, { value }]) => value?.kind === 'global' && displayName(other) === displayName(target));
  const key = table.foreignKeys.find((key) => !isGlobal(key));
  if (key) return doubt(`its ${key.columns.join(', ')} points at ${displayName(key.target)}, which has no owner`);
  const keyed = new Set(table.foreignKeys.flatMap(({ columns }) => columns));
  const pointer = table.columns.find(({ name }) => {
    const words = wordsOf(name);
    return !keyed.has(name) && ((words.length > 1 && ['id', 'uuid'].includes(words.at(-1) ?? '')) || isPersonal(name));
  });
  return pointer && doubt(`its ${pointer.name} may tie it to a tenant or a person`);
}

const byListName = (table: Relation): TableGuess =>
  isStandardList(table)
    ? { value: { kind: 'global' }, why: 'Guessed: named for a standard list. Every tenant can read all of it.' }
    : doubt('nothing shows whose its rows are');
