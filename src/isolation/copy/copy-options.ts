import type { CopyStmt, DefElem, Node } from '@pgsql/types';
import { required, stringsOf, unwrapAll } from '../../sql/ast.js';
import { quoteIdentifier, quoteLiteral } from '../../sql/quote.js';
import { findEncoding } from '../../wire/encoding.js';
import { refuse, unsupported } from '../refused.js';
import type { FilledCopy } from './copy-in.js';

/** One that a newer Postgres adds could change how a row is split. */
const KNOWN_OPTIONS = new Set([
  ...['format', 'delimiter', 'quote', 'escape', 'null', 'default', 'header', 'encoding'],
  ...['force_quote', 'force_not_null', 'force_null', 'freeze', 'on_error', 'reject_limit', 'log_verbosity'],
]);

/** How the rows are written. Postgres checks the options' values, before it asks for any data. */
export function formatOf(copy: CopyStmt, serverVersion: number): FilledCopy['format'] {
  const options = optionsOf(copy);
  for (const name of options.keys()) {
    if (!KNOWN_OPTIONS.has(name)) refuse('syntax', '42601', `option "${name}" not recognized`);
  }
  const kind = options.get('format') ?? 'text';
  if (kind === 'binary') return { kind };
  if (kind !== 'text' && kind !== 'csv') refuse('syntax', '22023', `COPY format "${kind}" not recognized`);

  const encoding = options.get('encoding');
  if (!canSplit(copy)) {
    unsupported(`the proxy cannot add the tenant column to COPY data in encoding "${encoding}"`, {
      detail: 'It splits rows only in encodings where no byte of a character can look like a quote or a backslash.',
      hint: 'Send the data in UTF8, or include the tenant column.',
    });
  }
  const quote = options.get('quote') ?? '"';
  const markers = [options.get('null') ?? (kind === 'csv' ? '' : '\\N'), options.get('default')];
  return {
    kind,
    delimiter: options.get('delimiter') ?? (kind === 'csv' ? ',' : '\t'),
    quote,
    escape: options.get('escape') ?? quote,
    markers: markers.filter((marker) => marker !== undefined),
    header: !['false', 'off', '0'].includes(options.get('header')?.toLowerCase() ?? 'false'),
    encoding,
    hasEndMarker: kind === 'text' || serverVersion < 180000,
  };
}

const optionsOf = ({ options }: CopyStmt) =>
  new Map(unwrapAll(options, 'DefElem').map(({ defname = '', arg }) => [defname, textOf(arg)]));

/** Whether no byte of a character in its data can look like ASCII. */
export function canSplit(copy: CopyStmt): boolean {
  const encoding = optionsOf(copy).get('encoding');
  if (encoding === undefined) return true;
  try {
    return encoding.toLowerCase().startsWith('euc') || findEncoding(encoding) !== undefined;
  } catch {
    return false;
  }
}

/** An option's value, as Postgres reads one that should be a string. A bare option is true. */
function textOf(value: Node | undefined): string {
  if (!value) return 'true';
  if ('String' in value) return value.String.sval ?? '';
  if ('Integer' in value) return String(value.Integer.ival ?? 0);
  if ('Float' in value) return value.Float.fval ?? '';
  if ('Boolean' in value) return String(value.Boolean.boolval ?? false);
  return 'List' in value ? stringsOf(value.List.items).join('.') : '*';
}

/** The options as a list in parentheses, whichever syntax they came in. */
export function printOptions({ options }: CopyStmt): string {
  return `(${unwrapAll(options, 'DefElem').map(printOption).join(', ')})`;
}

function printOption({ defname, arg }: DefElem): string {
  const name = quoteIdentifier(required(defname));
  if (!arg) return name;
  if ('List' in arg) return `${name} (${stringsOf(arg.List.items).map(quoteLiteral).join(', ')})`;
  return `${name} ${'String' in arg ? quoteLiteral(textOf(arg)) : textOf(arg)}`;
}
