import { createHash, randomBytes } from 'node:crypto';
import { type FileHandle, open, rename, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { badExport, damaged, type Part } from '../storage/parts.js';

export const FORMAT_VERSION = 1;

const MAGIC = 'partywall-export ';
const LONGEST_LINE = 100;
const ROWS_FRAME = 1024 * 1024;
const LARGEST_FRAME = 256 * 1024 * 1024;
const NEWLINE = Buffer.from('\n');

const cutShort = () => badExport('the export is cut short');

function* frames({ kind, bytes }: Part): Generator<Buffer> {
  const size = kind === 'rows' ? ROWS_FRAME : LARGEST_FRAME;
  if (kind !== 'rows' && bytes.length > size) throw new Error("the tenant's structure is too large to export");
  for (let start = 0; start < bytes.length; start += size) {
    const payload = bytes.subarray(start, start + size);
    yield Buffer.concat([Buffer.from(`${kind} ${payload.length}\n`), payload, NEWLINE]);
  }
}

export async function* encodeExport(parts: AsyncIterable<Part>): AsyncGenerator<Buffer> {
  let opening = `${MAGIC}${FORMAT_VERSION}\n`;
  const hash = createHash('sha256').update(opening);
  for await (const part of parts) {
    // Nothing goes out until there is a manifest, so that an HTTP response can still be an error.
    if (opening) yield Buffer.from(opening);
    opening = '';
    for (const frame of frames(part)) {
      hash.update(frame);
      yield frame;
    }
  }
  yield Buffer.from(`end ${hash.digest('hex')}\n`);
}

/** `file` is replaced only by a whole one, which only its owner can read. */
export async function writePrivately(file: string, content: AsyncIterable<Buffer>): Promise<void> {
  const draft = join(dirname(file), `.partywall-${randomBytes(8).toString('hex')}.partial`);
  const handle = await open(draft, 'wx', 0o600).catch((error: NodeJS.ErrnoException) => {
    throw new Error(`cannot write ${file}: ${error.code}`);
  });
  try {
    for await (const bytes of content) await handle.writeFile(bytes);
    await handle.sync();
    await rename(draft, file);
  } finally {
    await handle.close();
    await rm(draft, { force: true });
  }
}

/** Ends only if the checksum matches; otherwise it throws. */
export async function* decodeExport(handle: FileHandle): AsyncGenerator<Part> {
  const { size } = await handle.stat();
  const hash = createHash('sha256');
  let position = 0;

  async function peek(length: number): Promise<Buffer> {
    const { buffer, bytesRead } = await handle.read(Buffer.allocUnsafe(length), 0, length, position);
    return buffer.subarray(0, bytesRead);
  }
  async function take(length: number): Promise<Buffer> {
    if (position + length > size) throw cutShort();
    const bytes = await peek(length);
    position += length;
    hash.update(bytes);
    return bytes;
  }
  async function line(): Promise<string> {
    const ahead = await peek(LONGEST_LINE);
    const end = ahead.indexOf(NEWLINE);
    if (end < 0) throw ahead.length < LONGEST_LINE ? cutShort() : damaged(`no frame starts at byte ${position}`);
    return (await take(end + 1)).toString('latin1', 0, end);
  }

  if (!MAGIC.startsWith((await peek(MAGIC.length)).toString('latin1'))) {
    throw badExport('the file is not a partywall export');
  }
  const version = (await line()).slice(MAGIC.length);
  if (version !== String(FORMAT_VERSION)) {
    throw badExport(
      `the export has format version ${JSON.stringify(version)}, and this partywall reads version ${FORMAT_VERSION}`,
    );
  }
  for (;;) {
    const [start, checksum] = [position, hash.copy().digest('hex')];
    const [kind, value = ''] = (await line()).split(' ');
    if (kind === 'end') {
      if (value !== checksum) throw damaged('its checksum does not match');
      if (position < size) throw damaged('there is more after its end');
      return;
    }
    const known = kind === 'manifest' || kind === 'table' || kind === 'rows';
    if (!known || !/^\d+$/.test(value) || Number(value) > (kind === 'rows' ? ROWS_FRAME : LARGEST_FRAME)) {
      throw damaged(`no frame starts at byte ${start}`);
    }
    yield { kind, bytes: (await take(Number(value) + 1)).subarray(0, -1) };
  }
}
