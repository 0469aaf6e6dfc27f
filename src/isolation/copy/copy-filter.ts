import type { Encoding } from '../../wire/encoding.js';
import { SqlError } from '../../wire/sql-error.js';
import { binaryField } from './binary-field.js';
import { BinaryFiller } from './binary-filler.js';
import type { CopyIn, FilledCopy } from './copy-in.js';
import { lineField } from './line-field.js';
import { LineFiller } from './line-filler.js';

/** Turns a client's COPY data into what Postgres gets. Either method may throw a SqlError, which fails the COPY. */
export interface CopyFilter {
  push(chunk: Buffer): Buffer;
  end(): Buffer;
}

const NOTHING = Buffer.alloc(0);

/** Isolation does not rest on the filter: Postgres tests the tenant column of every row that it reads. */
export function createCopyFilter(copy: CopyIn, tenantId: string | undefined, encoding: Encoding): CopyFilter {
  if (!copy.fillsTenant) return { push: (chunk) => chunk, end: () => NOTHING };
  let filler: CopyFilter | undefined;
  return {
    push(chunk) {
      filler ??= createFiller(copy, tenantId, encoding);
      return filler.push(chunk);
    },
    end: () => filler?.end() ?? NOTHING,
  };
}

function createFiller({ format, column, type }: FilledCopy, id: string | undefined, encoding: Encoding): CopyFilter {
  if (id === undefined) throw new SqlError('42501', `there is no tenant id to put in column "${column}"`);
  if (format.kind === 'binary') return new BinaryFiller(binaryField(id, type, encoding));
  const field = lineField(id, format, encoding);
  return new LineFiller(format, format.header ? lineField(column, format, encoding) : field, field);
}
