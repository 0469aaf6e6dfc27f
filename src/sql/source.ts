import { Tokens } from './tokens.js';

/** A SQL text, addressed as the parser does: by UTF-8 byte offsets. */
export class Source {
  /** Absent for ASCII, where bytes and characters are the same. */
  readonly #encoded: Buffer | undefined;
  #lazyTokens: Tokens | undefined;
  #characterOffsets: Uint32Array | undefined;

  constructor(readonly text: string) {
    this.#encoded = Buffer.byteLength(text) === text.length ? undefined : Buffer.from(text);
  }

  get byteLength(): number {
    return (this.#encoded ?? this.text).length;
  }

  get tokens(): Tokens {
    this.#lazyTokens ??= new Tokens(this.#encoded?.toString('latin1') ?? this.text);
    return this.#lazyTokens;
  }

  slice(start: number, end: number): string {
    return this.#encoded?.toString('utf8', start, end) ?? this.text.slice(start, end);
  }

  /** How many characters come before this byte. */
  characterOffset(byte: number): number {
    if (!this.#encoded) return byte;
    this.#characterOffsets ??= indexCharacters(this.#encoded);
    return this.#characterOffsets[byte] ?? 0;
  }

  /** A node's location as an error's position. The parser gives -1 to what it made up. */
  position(location = 0): number | undefined {
    return location < 0 ? undefined : this.characterOffset(location) + 1;
  }
}

function indexCharacters(encoded: Buffer): Uint32Array {
  const offsets = new Uint32Array(encoded.length + 1);
  let count = 0;
  encoded.forEach((byte, index) => {
    if ((byte & 0xc0) !== 0x80) count += 1;
    offsets[index + 1] = count;
  });
  return offsets;
}
