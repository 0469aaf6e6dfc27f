export interface ErrorDetails {
  readonly detail?: string | undefined;
  readonly hint?: string | undefined;
  readonly position?: number | undefined;
  /** Some drivers recognise an error by the server function that raised it. */
  readonly routine?: string | undefined;
}

/** An error that a client is told about, with a SQLSTATE. */
export class SqlError extends Error {
  constructor(
    readonly code: string,
    message: string,
    readonly details: ErrorDetails = {},
  ) {
    super(message);
  }
}

/** The byte stream cannot be trusted any further, so the connection ends. */
export class ProtocolError extends SqlError {
  constructor(message: string, details?: ErrorDetails) {
    super('08P01', message, details);
  }
}
