import type { Fields } from '../../wire/backend-messages.js';
import type { Owed } from './reply-queue.js';

/** Classes and codes whose primary message never quotes a row. */
const VALUE_FREE = ['08', '21', '22012', '23', '25', '26', '34', '3B', '40', '42P03', '53', '55P03', '57'];

const CONDITIONS: Readonly<Record<string, string>> = {
  '22001': 'value too long',
  '22003': 'numeric value out of range',
  '22007': 'invalid date or time format',
  '22008': 'date or time field out of range',
  '2201B': 'invalid regular expression',
  '22023': 'invalid parameter value',
  '22025': 'invalid escape sequence',
  '22P02': 'invalid input syntax',
  P0001: 'a function raised an exception',
};

const KEPT_FIELDS = ['S', 'V', 'C', 'R'];

/**
 * Whether an error or a notice could quote a row that a condition met before the tenant's filter did.
 * Those that come from reading the client's own text or parameters cannot.
 */
export function mayQuoteRows(fields: Fields, entry: Owed | undefined): boolean {
  if (entry?.awaits === 'parse') return false;
  const code = fields.get('C') ?? '';
  if (VALUE_FREE.some((prefix) => code.startsWith(prefix)) || fields.get('R') === 'RevalidateCachedQuery') return false;
  const context = fields.get('W');
  if (context === undefined) return !fields.has('P');
  return !(entry?.awaits === 'bind' && context.startsWith('unnamed portal parameter $'));
}

export function withoutValues(fields: Fields): Fields {
  const code = fields.get('C') ?? '';
  return new Map([...fields].filter(([field]) => KEPT_FIELDS.includes(field)))
    .set('M', `${CONDITIONS[code] ?? `condition ${code}`} (the proxy withheld the message)`)
    .set('D', "A condition of this statement may have run on another tenant's row, and the message could quote it.")
    .set('H', "Postgres's log has the full text of errors.");
}

/**
 * An exclusion constraint names the row that it met, and a cascade or a trigger may fail on any tenant's row.
 * Under a role, even the tenant's own row may hold hidden columns.
 */
export function dropForeignDetail(fields: Fields, underRole: boolean): void {
  const code = fields.get('C') ?? '';
  if (code === '23P01' || (code.startsWith('23') && (underRole || fields.has('W')))) fields.delete('D');
}
