import { type Scope, Secrecy } from '../../isolation/index.js';
import type { Fields } from '../../wire/backend-messages.js';
import type { Link } from './link.js';
import type { Owed } from './reply-queue.js';

/** Classes and codes whose message quotes no value, when Postgres itself raises them. */
const VALUE_FREE = `08 21 22001 2200H 22012 2201W 2201X 23 25 26 27 34 3B 40 42P03 44 53100 53300 53400 54001 55P03 57
  42701 42702 42712 42803 428C9 42P08 42P10 42P18 42P19 42P20 42P21 42P22`.split(/\s+/);

/** Their codes are shared with messages that do quote one. In another language they are withheld too. */
const FIXED_MESSAGES = new Set([
  'smallint out of range',
  'integer out of range',
  'bigint out of range',
  'numeric field overflow',
  'value overflows numeric format',
  'value out of range: overflow',
  'value out of range: underflow',
  'timestamp out of range',
  'interval out of range',
  'LIKE pattern must not end with escape character',
  'FULL JOIN is only supported with merge-joinable or hash-joinable join conditions',
]);

/** Routines whose messages name only objects, or the fault in a pattern without the pattern. */
const VALUE_FREE_ROUTINES = new Set([
  'CheckSelectLocking',
  'RE_compile_and_cache',
  'aclcheck_error',
  'aclcheck_error_col',
  'make_outerjoininfo',
  'exec_stmt_raise',
]);

const CONDITIONS: Readonly<Record<string, string>> = {
  '22003': 'numeric value out of range',
  '22007': 'invalid date or time format',
  '22008': 'date or time field out of range',
  '2201B': 'invalid regular expression',
  '22023': 'invalid parameter value',
  '22025': 'invalid escape sequence',
  '22P02': 'invalid input syntax',
  '42501': 'permission denied',
  '42601': 'syntax error',
  P0001: 'a function raised an exception',
};

const KEPT_FIELDS = ['S', 'V', 'C', 'R'];

/** An error or a notice as the client may see it. It is the same object unless it has lost its text. */
export function screen(fields: Fields, entry: Owed | undefined, { lastRun, traces }: Link): Fields {
  const scope = lastRun?.target.scope;
  const underRole = scope?.role !== undefined;
  // Row security makes Postgres itself leave a shared table's values out.
  if (!lastRun?.target.role) dropForeignDetail(fields, underRole && hidesColumns(scope));
  const run = entry?.resumes || entry?.run?.plan.command === 'cursor' ? undefined : entry?.run;
  // An earlier statement's work can run during this one: a held cursor's at the commit that ends a Query, and a
  // deferred trigger's, which can read hidden columns.
  const mayBeEarlier =
    traces.heldCursorLimit !== undefined || (underRole && traces.secrecy === Secrecy.code && fields.has('W'));
  const isOwn = (run?.isWork || run?.plan.command === 'setting') && !mayBeEarlier;
  return mayQuoteRows(fields, run && isOwn ? run.plan.secrecy : traces.secrecy, entry) ? withoutValues(fields) : fields;
}

/** Whether an error or a notice could quote a value that the login may not see. */
function mayQuoteRows(fields: Fields, secrecy: Secrecy, entry: Owed | undefined): boolean {
  if (secrecy === Secrecy.none || isAboutInput(fields, entry)) return false;
  const code = fields.get('C') ?? '';
  const routine = fields.get('R') ?? '';
  if (routine === 'RevalidateCachedQuery' || routine === 'ProcessInterrupts') return false;
  // A function can raise any code with any text, and its context tells that it was running.
  if (secrecy === Secrecy.code && fields.has('W')) return true;
  // Row security's refusal has no detail, unlike that of a view's CHECK OPTION.
  if (code === '42501' && routine === 'ExecWithCheckOptions') return false;
  if (VALUE_FREE_ROUTINES.has(routine) || FIXED_MESSAGES.has(fields.get('M') ?? '')) return false;
  if (secrecy !== Secrecy.casts) return !VALUE_FREE.some((prefix) => code.startsWith(prefix));
  // Of the casts that Postgres adds to a comparison unasked, only that from numeric to a float prints its input.
  return code === '22003' && routine.startsWith('float');
}

/** Postgres has met no row yet while it reads the client's own text and parameters. */
function isAboutInput(fields: Fields, entry: Owed | undefined): boolean {
  if (entry?.awaits === 'parse') return true;
  const context = fields.get('W');
  // A value that is parsed as a type's name has a position too, and a context.
  if (fields.has('P')) return context === undefined || fields.get('R')?.startsWith('json_') === true;
  if (entry?.run?.plan.copyIn && context?.startsWith('COPY ')) return true;
  if (entry?.awaits !== 'bind' || context === undefined || context.includes(' with parameters: ')) return false;
  const outermost = context.slice(context.lastIndexOf('\n') + 1);
  return (
    ['unnamed portal ', 'portal "'].some((start) => outermost.startsWith(start)) && outermost.includes(' parameter $')
  );
}

function withoutValues(fields: Fields): Fields {
  const code = fields.get('C') ?? '';
  return new Map([...fields].filter(([field]) => KEPT_FIELDS.includes(field)))
    .set('M', `${CONDITIONS[code] ?? `condition ${code}`} (the proxy withheld the message)`)
    .set('D', 'This statement may have met a value that the login may not see, and the message could quote it.')
    .set('H', "Postgres's log has the full text of errors.");
}

/**
 * An exclusion constraint names the row that it met, and a cascade or a trigger may fail on any tenant's row.
 * Under some roles, even the tenant's own row may hold hidden columns.
 */
function dropForeignDetail(fields: Fields, hasHiddenColumns: boolean): void {
  const code = fields.get('C') ?? '';
  const showsRow = code.startsWith('23') || code === '44000';
  if (code === '23P01' || (showsRow && (hasHiddenColumns || fields.has('W')))) fields.delete('D');
}

/** Whether the role may write a row of which it may not read all. */
function hidesColumns(scope: Scope | undefined): boolean {
  const grants = scope?.rules.roles?.get(scope.role ?? '');
  return !grants || [...grants.values()].some(({ allow, hide }) => hide.length > 0 || !allow.includes('select'));
}
