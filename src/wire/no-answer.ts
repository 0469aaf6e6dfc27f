export class NoAnswer extends Error {
  constructor() {
    super('no answer came in time');
  }
}

/** Rejects with `NoAnswer` when the time is up. The work itself goes on. */
export function within<T>(ms: number, work: Promise<T>): Promise<T> {
  if (ms >= 2 ** 31) return work;
  return new Promise((resolve, reject) => {
    // If this process was held up, the answer may be waiting to be read.
    const timer = setTimeout(() => setImmediate(reject, new NoAnswer()), ms).unref();
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

/** Postgres is starting, stopping or full, or the TLS handshake was cut off. */
const NOT_NOW = new Set(['57P01', '57P02', '57P03', '53300', 'ECONNRESET']);
/** For `pg`'s errors and our own, which have no code. */
const CUT_OFF = /timeout|in time|terminated|closed|no host in the URL/i;

/** Whether a failure to connect can pass by itself, unlike a wrong password, database or certificate. */
export function isOutage(error: unknown): boolean {
  if (error instanceof AggregateError) return error.errors.some(isOutage);
  if (!(error instanceof Error)) return false;
  if (error.cause) return isOutage(error.cause);
  const { code, syscall } = error as NodeJS.ErrnoException;
  if (syscall) return syscall !== 'open';
  return code ? NOT_NOW.has(code) : CUT_OFF.test(error.message);
}
