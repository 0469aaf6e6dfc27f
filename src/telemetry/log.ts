import { type DestinationStream, type Logger, pino, stdTimeFunctions } from 'pino';
import { standardOutput } from './log-output.js';

export type { Logger };

const SECRET_FIELDS = ['password', 'secret', 'token', 'url', 'connectionString', 'authorization'];

/** JSON lines on standard output. */
export function createLogger(level: string, destination: DestinationStream = standardOutput): Logger {
  return pino(
    {
      level,
      base: { pid: process.pid },
      timestamp: stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
      redact: { paths: SECRET_FIELDS.flatMap((field) => [field, `*.${field}`]), censor: '[secret]' },
      serializers: { err: describeError, error: describeError },
      hooks: { streamWrite: hideUrlPasswords },
    },
    destination,
  );
}

/** Errors drag other things along: a driver attaches its client, and Postgres's `detail` quotes rows. */
function describeError(error: unknown): unknown {
  if (!(error instanceof Error)) return error;
  const { code } = error as NodeJS.ErrnoException;
  return { type: error.constructor.name, message: error.message, code, stack: error.stack };
}

/** The last line of defence, for a URL quoted inside some message. */
function hideUrlPasswords(line: string): string {
  return line
    .replace(/(:\/\/[^\s"\\:/]{0,256}:)[^\s"\\]{1,1024}@/g, '$1[secret]@')
    .replace(/([?&]\w{0,8}password=)[^\s"\\&]+/g, '$1[secret]');
}
