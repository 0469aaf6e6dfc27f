import { SIGNATURE_AND_FLAGS } from './binary-filler.js';
import type { LineFormat } from './copy-in.js';
import { BACKSLASH, CR, LF } from './line-ends.js';

// Each puts `id` in place of a NULL in the field at `place` of every row, and keeps a few bytes between chunks.

const NOTHING: Buffer = Buffer.alloc(0);

/** A chunk with some stretches replaced, and its end kept back for the next. */
class Edits {
  #data = NOTHING;
  #pieces: Buffer[] = [];
  #copied = 0;
  held = NOTHING;

  begin(chunk: Buffer): Buffer {
    this.#data = this.held.length > 0 ? Buffer.concat([this.held, chunk]) : chunk;
    this.#pieces = [];
    this.#copied = 0;
    return this.#data;
  }

  replace(start: number, end: number, value: Buffer): void {
    this.#pieces.push(this.#data.subarray(this.#copied, start), value);
    this.#copied = end;
  }

  finish(end: number): Buffer {
    this.held = Buffer.from(this.#data.subarray(end));
    const rest = this.#data.subarray(this.#copied, end);
    return this.#pieces.length > 0 ? Buffer.concat([...this.#pieces, rest]) : rest;
  }
}

export function lineNullFiller(place: number, id: Buffer, format: LineFormat) {
  const edits = new Edits();
  const marker = Buffer.from(format.markers[0] ?? '');
  const isCsv = format.kind === 'csv';
  const delimiter = format.delimiter.charCodeAt(0);
  const quote = isCsv ? format.quote.charCodeAt(0) : -1;
  // A doubled quote reads as closing the quotes and opening them again.
  const escaper = !isCsv ? BACKSLASH : format.escape === format.quote ? -1 : format.escape.charCodeAt(0);
  // A header has no field at `place`. `length` counts the bytes of the field so far.
  const state = { field: format.header ? -Infinity : 0, length: 0, isQuoted: false, isEscaped: false, afterCr: false };
  const mayBeNull = (field: number, length: number) => field === place && length <= marker.length;
  return {
    push(chunk: Buffer): Buffer {
      const data = edits.begin(chunk);
      let { field, length, isQuoted, isEscaped, afterCr } = state;
      for (let at = data.length - chunk.length; at < data.length; at++) {
        const byte = data[at];
        if (!isEscaped && !isQuoted && (byte === delimiter || byte === LF || byte === CR)) {
          const endsField = !(afterCr && byte === LF && length === 0);
          if (endsField && mayBeNull(field, length) && marker.compare(data, at - length, at) === 0)
            edits.replace(at - length, at, id);
          field = byte === delimiter ? field + 1 : 0;
          length = 0;
          afterCr = byte === CR;
          continue;
        }
        length++;
        if (isEscaped) isEscaped = false;
        else if (byte === escaper && (isQuoted || !isCsv)) isEscaped = true;
        else if (byte === quote) isQuoted = !isQuoted;
      }
      Object.assign(state, { field, length, isQuoted, isEscaped, afterCr });
      return edits.finish(data.length - (mayBeNull(field, length) ? length : 0));
    },
    end(): Buffer {
      const hasLine = state.field > 0 || state.length > 0;
      return hasLine && mayBeNull(state.field, state.length) && marker.equals(edits.held) ? id : edits.held;
    },
  };
}

export function binaryNullFiller(place: number, id: Buffer) {
  const edits = new Edits();
  // The header's extension has a length, as a field does.
  let [skip, field, fields] = [SIGNATURE_AND_FLAGS, -1, 0];
  return {
    push(chunk: Buffer): Buffer {
      const data = edits.begin(chunk);
      let at = skip;
      while (at + (field < fields ? 4 : 2) <= data.length) {
        if (field < fields) {
          const length = data.readInt32BE(at);
          if (length === -1 && field === place) edits.replace(at, at + 4, id);
          at += 4 + Math.max(length, 0);
          field++;
        } else {
          [field, fields] = [0, data.readInt16BE(at)];
          at += fields < 0 ? Infinity : 2;
        }
      }
      skip = Math.max(at - data.length, 0);
      return edits.finish(Math.min(at, data.length));
    },
    end: () => edits.held,
  };
}
