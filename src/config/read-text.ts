import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';
import { ConfigError } from './config-error.js';

const READ_FAILURES: Readonly<Record<string, string>> = {
  EACCES: 'this user may not read the file',
  EISDIR: 'is a folder, not a file',
};

/** A file's text from UTF-8 or UTF-16, with no byte-order mark and with plain line ends. */
export function readText(file: string, ifMissing = 'no such file; name the config with --config FILE'): string {
  const bytes = readBytes(file, ifMissing);
  const encoding = encodingOf(bytes);
  const text = new TextDecoder(encoding).decode(bytes).replace(/\r\n?/g, '\n');

  // Guessing a code page could silently change a password or a tenant's id.
  const damaged = encoding === 'utf-8' && !isUtf8(bytes) ? text.indexOf('\uFFFD') : text.indexOf('\0');
  if (damaged === -1) return text;
  const line = text.slice(0, damaged).split('\n').length;
  throw new ConfigError([{ path: [], line, message: 'the text is not UTF-8 or UTF-16; save it as UTF-8' }], file);
}

function readBytes(file: string, ifMissing: string): Buffer {
  try {
    return readFileSync(file);
  } catch (error) {
    const { code = '' } = error as NodeJS.ErrnoException;
    const message = code === 'ENOENT' ? ifMissing : (READ_FAILURES[code] ?? `cannot be read (${code})`);
    throw new ConfigError([{ path: [], message }], file);
  }
}

/** As YAML prescribes: by the byte-order mark, or by the zero half of a first ASCII character. */
function encodingOf([first, second]: Buffer): string {
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be';
  if ((first === 0xff && second === 0xfe) || second === 0) return 'utf-16le';
  return 'utf-8';
}
