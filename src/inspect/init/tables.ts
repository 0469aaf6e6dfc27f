import type { ForeignKey, Relation } from '../../catalog/catalog.js';
import type { TableRule } from '../../config/config.js';
import { displayName } from '../../isolation/index.js';
import { isNamedFor, type TenantsTable, wordsOf } from '../tenants-table.js';
import type { Guess } from './guess.js';

/** Without a rule the table stays refused, and the comment says what to decide. */
export type TableGuess = Guess<TableRule | undefined>;

const vocabulary = (words: string) => {
  const known = new Set(words.split(/\s+/).flatMap((word) => [word, `${word}s`]));
  return (name: string) => [...wordsOf(name), wordsOf(name).join('')].some((word) => known.has(word));
};

const isSecret = vocabulary(`secret password passwd pwd passphrase token credential apikey privatekey accesskey
  signingkey encryptionkey encrypted salt otp totp ssn vault session private internal admin`);

/** People, and tables that collect what happens in others. */
const isPersonal = vocabulary(`user member customer people person employee staff email phone address iban salary
  payroll payment invoice audit log event history version job queue outbox message payload backup archive
  tenant account org organization`);

/** A rule or a doubt for each table that lacks the tenant column. Only one with nothing against it is `global`. */
export function guessTables(
  tables: readonly Relation[],
  tenantColumn: string,
  tenantsTable: TenantsTable | undefined,
): Map<Relation, TableGuess> {
  const guesses = new Map<Relation, TableGuess>();
  const undecided = tables.filter(({ columns }) => !columns.some(({ name }) => name === tenantColumn));
  const open = new Set<Relation>();
  for (const table of undecided) {
    const guess = byTenantsTable(table, tenantsTable) ?? byLooks(table, tables);
    if (guess) guesses.set(table, guess);
    else open.add(table);
  }

  const unsure = new Set(open);
  // Closing one table can close those that point at it.
  const byName = new Map(tables.map((table) => [displayName(table), table]));
  for (let before = -1; before !== open.size; ) {
    before = open.size;
    for (const table of open) {
      const key = table.foreignKeys.find(({ target }) => !open.has(byName.get(displayName(target)) as Relation));
      const guess = key ? doubtAbout(key) : byColumnNames(table, tables, open);
      if (!guess) continue;
      guesses.set(table, guess);
      open.delete(table);
    }
  }
  for (const table of open) unsure.delete(table);
  followKeys(unsure, byName, guesses);
  const why = 'Guessed: nothing ties it to a tenant. Every tenant can read all of it.';
  for (const table of open) guesses.set(table, { value: { kind: 'global' }, why });
  return guesses;
}

const doubt = (why: string): TableGuess => ({ value: undefined, why });

/** Gives `through` to each table with a key to a tenant's row. A parent is decided first, so no chain is a circle. */
function followKeys(unsure: Set<Relation>, byName: ReadonlyMap<string, Relation>, guesses: Map<Relation, TableGuess>) {
  const isOwned = ({ target }: ForeignKey) => {
    const parent = byName.get(displayName(target));
    if (!parent) return false;
    const kind = guesses.has(parent) ? guesses.get(parent)?.value?.kind : 'column';
    return kind === 'column' || kind === 'through';
  };
  const follow = (mustBeRequired: boolean) =>
    [...unsure].filter((table) => {
      const key = table.foreignKeys.find((key) => isOwned(key) && (!mustBeRequired || isRequired(table, key)));
      if (key) guesses.set(table, ownedThrough(table, key));
      return key && unsure.delete(table);
    }).length > 0;
  // A key that cannot be NULL is the likelier owner.
  while (follow(true) || follow(false));
}

const isRequired = (table: Relation, { columns }: ForeignKey) =>
  table.columns.every(({ name, notNull }) => notNull || !columns.includes(name));

/** The guess for a table whose rows belong to whoever owns the row that this key points at. */
function ownedThrough(table: Relation, key: ForeignKey): TableGuess {
  const orphans = isRequired(table, key) ? '' : ' No tenant sees a row in which it is NULL.';
  const why = `Guessed: this key points at ${displayName(key.target)}, whose rows are tenants'.${orphans}`;
  return { value: { kind: 'through', columns: key.columns }, why };
}

function doubtAbout({ columns, target }: ForeignKey): TableGuess {
  return doubt(
    `its ${columns.join(', ')} points at ${displayName(target)}, which is not global; add the tenant column`,
  );
}

function byTenantsTable(table: Relation, tenants: TenantsTable | undefined): TableGuess | undefined {
  if (!tenants) return undefined;
  if (table === tenants.relation) {
    const why = `Guessed by ${tenants.foundBy} to be the tenants' own table. Each can read and change its own row.`;
    return { value: { kind: 'column', column: tenants.column }, why };
  }
  const [column, ...others] = table.foreignKeys
    .filter(({ target }) => displayName(target) === displayName(tenants.relation))
    .filter(({ targetColumns }) => targetColumns.length === 1 && targetColumns[0] === tenants.column)
    .flatMap(({ columns }) => columns);
  if (column === undefined || others.length > 0) return undefined;
  return { value: { kind: 'column', column }, why: "Guessed: this column points at the tenants' own table." };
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
function byColumnNames(table: Relation, tables: readonly Relation[], open: ReadonlySet<Relation>) {
  const keyed = new Set(table.foreignKeys.flatMap(({ columns }) => columns));
  const pointer = table.columns.find(({ name }) => {
    const words = wordsOf(name);
    const isKey = words.length > 1 && ['id', 'uuid'].includes(words.at(-1) ?? '') && !keyed.has(name);
    return isKey && !tables.some((target) => open.has(target) && isNamedFor(name, target));
  });
  if (pointer) return doubt(`its ${pointer.name} may point at a tenant's row`);
  const personal = [table.name, table.schema, ...table.columns.map(({ name }) => name)].find(isPersonal);
  return personal ? doubt(`"${personal}" suggests rows about tenants or people`) : undefined;
}
