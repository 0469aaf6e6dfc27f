import type { Fields } from '../../wire/backend-messages.js';
import type { Encoding } from '../../wire/encoding.js';
import type { FilledCopy } from './copy-in.js';
import { lineField } from './line-field.js';

/** The messages whose numbers count a row's fields. */
const COUNTS = /^(wrong number of fields in header line|row field count is|column name mismatch in header line)[^"]*/;

/** Takes the field that the proxy put in each row out of an error about that row. */
export function correctCopyError(fields: Fields, { format, column }: FilledCopy, id: string, encoding: Encoding): void {
  const [message = '', context = ''] = [fields.get('M'), fields.get('W')];
  if (fields.get('C') === '22P04') {
    const lessOne = (counts: string) => counts.replace(/\d+/g, (count) => String(Number(count) - 1));
    fields.set('M', message.replace(COUNTS, lessOne));
  }
  const opening = /^COPY [^\n]*?, line (\d+): "/m.exec(context);
  if (!opening || format.kind === 'binary') return;
  const start = opening.index + opening[0].length;
  const added = lineField(format.header && opening[1] === '1' ? column : id, format, encoding).toString('latin1');
  if (context.startsWith(added, start)) fields.set('W', context.slice(0, start) + context.slice(start + added.length));
}
