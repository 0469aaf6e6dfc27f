/** A new buffer that holds `data` with `added` put in at each of the ascending offsets. */
export function withInsertions(data: Buffer, offsets: readonly number[], added: Buffer): Buffer {
  const { length } = added;
  const output = Buffer.allocUnsafe(data.length + offsets.length * length);
  // Moving rows within one buffer, the last one first, makes no view of each row as `copy` would.
  data.copy(output);
  let end = data.length;
  for (let index = offsets.length - 1; index >= 0; index--) {
    const start = offsets[index] ?? 0;
    const at = start + index * length;
    output.copyWithin(at + length, start, end);
    for (let byte = 0; byte < length; byte++) output[at + byte] = added[byte] ?? 0;
    end = start;
  }
  return output;
}
