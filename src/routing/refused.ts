import { foreignRowRefusal, type Refusal, type RefusalReason, type TenantCheck } from '../isolation/index.js';
import { type ErrorDetails, SqlError } from '../wire/sql-error.js';

/** An error that counts as a refusal in the metrics. */
export class Refused extends SqlError {
  /** The statement, for the audit log. */
  sql: string | undefined;

  /** `offset` is where the refused statement starts in the client's text. */
  static from({ reason, code, message, detail, hint, position }: Refusal, offset = 0): Refused {
    return new Refused(reason, code, message, { detail, hint, position: position && position + offset });
  }

  constructor(
    readonly reason: RefusalReason,
    code: string,
    message: string,
    details?: ErrorDetails,
  ) {
    super(code, message, details);
  }
}

/** The tenant may have been created a moment ago, so the registry is read again before the client is told. */
export class UnknownTenant extends Refused {}

export const foreignRow = (check?: TenantCheck) => Refused.from(foreignRowRefusal(check));

export const suspended = ({ name }: { readonly name: string }) =>
  new Refused('no_tenant', '42501', `tenant "${name}" is suspended`, { hint: '`partywall tenant resume` lifts that.' });

export const deniedSequence = () =>
  new Refused('function', '42501', 'permission denied for sequence', {
    detail: 'It is hidden, or every tenant draws from it and none may set it.',
  });

export const statementTooLarge = () =>
  new Refused('too_large', '54000', 'the statement is too large', { hint: 'The limit is `limits.statement_size`.' });

export const shuttingDown = () => new SqlError('57P01', 'the proxy is shutting down');

export const cancelledByUser = () => new SqlError('57014', 'canceling statement due to user request');

export const transactionAborted = () =>
  new SqlError('25P02', 'current transaction is aborted, commands ignored until end of transaction block');

/** Errors that Postgres raises before it looks at whether the transaction has failed. */
const RAISED_FIRST = new Set(['42601', '26000', '34000', '22021', '08P01', '08006', '25P03', '25P04']);

/** An error whose code does not tell whether Postgres raises it first. */
export class RankedError extends SqlError {
  constructor(
    readonly raisedFirst: boolean,
    code: string,
    message: string,
    details?: ErrorDetails,
  ) {
    super(code, message, details);
  }
}

export const outranksAbort = (error: SqlError): boolean =>
  error instanceof RankedError ? error.raisedFirst : RAISED_FIRST.has(error.code);
