import { UTF8 } from './encoding.js';
import type { Reader } from './reader.js';
import { SqlError } from './sql-error.js';

export interface CancelKey {
  readonly processId: number;
  readonly secret: number;
}

export type StartupPacket =
  | { readonly kind: 'ssl' }
  | { readonly kind: 'gss' }
  /** There is no key if it has a length that the proxy never gives out, as protocol 3.2 allows. */
  | { readonly kind: 'cancel'; readonly key: CancelKey | undefined }
  | { readonly kind: 'startup'; readonly minorVersion: number; readonly parameters: ReadonlyMap<string, string> };

/** Starts the name of a startup parameter that asks for an extension of the protocol. */
export const PROTOCOL_OPTION = '_pq_.';

const CANCEL_REQUEST = 80877102;
const SSL_REQUEST = 80877103;
const GSS_REQUEST = 80877104;

export function readStartupPacket(reader: Reader): StartupPacket {
  const code = reader.int32();
  if (code === SSL_REQUEST) return { kind: 'ssl' };
  if (code === GSS_REQUEST) return { kind: 'gss' };
  if (code === CANCEL_REQUEST) {
    const [processId, secret] = [reader.int32(), reader.rest()];
    return { kind: 'cancel', key: secret.length === 4 ? { processId, secret: secret.readInt32BE() } : undefined };
  }
  const [major, minorVersion] = [code >>> 16, code & 0xffff];
  if (major !== 3)
    throw new SqlError('0A000', `unsupported frontend protocol ${major}.${minorVersion}: the proxy speaks 3.0`);
  const parameters = new Map<string, string>();
  for (let name = reader.string(UTF8); name !== ''; name = reader.string(UTF8))
    parameters.set(name, reader.string(UTF8));
  reader.finish();
  return { kind: 'startup', minorVersion, parameters };
}

/** The settings in an `options` parameter: `-c name=value` or `--name=value`, with `\` before a literal space. */
export function readOptions(options: string): [name: string, value: string][] {
  const words = (options.match(/(?:\\.|[^\s\\])+/gs) ?? []).map((word) => word.replace(/\\(.)/gs, '$1'));
  const settings: [string, string][] = [];
  for (let word = words.shift(); word !== undefined; word = words.shift()) {
    const isSetting = word.startsWith('-c') || word.startsWith('--');
    const assignment = (word === '-c' ? words.shift() : word.slice(2)) ?? '';
    const equals = assignment.indexOf('=');
    if (!isSetting || equals < 1) {
      throw new SqlError('42601', `invalid startup option "${word}"`, { hint: 'Write each as `-c name=value`.' });
    }
    settings.push([assignment.slice(0, equals).replaceAll('-', '_'), assignment.slice(equals + 1)]);
  }
  return settings;
}
