/** Up to this many bytes, a loop beats a call into Node. */
export const SHORT_COPY = 160;

export function copyBytes(source: Buffer, start: number, end: number, target: Buffer, at: number): void {
  if (end - start > SHORT_COPY) source.copy(target, at, start, end);
  else for (let from = start, to = at; from < end; ) target[to++] = source[from++] as number;
}
