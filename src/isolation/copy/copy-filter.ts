import type { Encoding } from '../../wire/encoding.js';
import { SqlError } from '../../wire/sql-error.js';
import { binaryField } from './binary-field.js';
import { BinaryFiller } from './binary-filler.js';
import type { CopyIn, FilledCopy, FilledNulls } from './copy-in.js';
import { lineField } from './line-field.js';
import { LineFiller } from './line-filler.js';
import { binaryNullFiller, lineNullFiller } from './null-fillers.js';

/** Turns a client's COPY data into what Postgres gets. Either method may throw a SqlError, which fails the COPY. */
export interface CopyFilter {
  push(chunk: Buffer): Buffer;
  end(): Buffer;
}

const NOTHING = Buffer.alloc(0);

/** Isolation does not rest on the filter: Postgres tests the tenant column of every row that it reads. */
export function createCopyFilter(copy: CopyIn, tenantId: string | undefined, encoding: Encoding): CopyFilter {
  const field = copy.fillsTenant ? copy : copy.nulls;
  if (!field) return { push: (chunk) => chunk, end: () => NOTHING };
  let filler: CopyFilter | undefined;
  return {
    push(chunk) {
      filler ??= createFiller(field, tenantId, encoding);
      return filler.push(chunk);
    },
    end: () => filler?.end() ?? NOTHING,
  };
}

function createFiller(copy: FilledCopy | FilledNulls, id: string | undefined, encoding: Encoding): CopyFilter {
  const { format, column, type } = copy;
  if (id === undefined) throw new SqlError('42501', `there is no tenant id to put in column "${column}"`);
  const field = format.kind === 'binary' ? binaryField(id, type, encoding) : lineField(id, format, encoding);
  if (format.kind === 'binary') return 'place' in copy ? binaryNullFiller(copy.place, field) : new BinaryFiller(field);
  if ('place' in copy) return lineNullFiller(copy.place, field.subarray(0, -1), format);
  return new LineFiller(format, format.header ? lineField(column, format, encoding) : field, field);
}
