import type { RawStmt } from '@pgsql/types';
import { hasSqlDetails, loadModule, parseSync } from 'libpg-query';
import type { Source } from './source.js';
import { admitParse, repeatedTokens } from './tree-size.js';

export class ParseError extends Error {
  constructor(
    readonly code: string,
    message: string,
    /** Counts characters, from 1. */
    readonly position?: number,
    readonly detail?: string,
  ) {
    super(message);
  }
}

export const TOO_COMPLEX = 'statement is too large or too deeply nested';

const tooComplex = (cause: string) => new ParseError('54000', TOO_COMPLEX, undefined, cause);

const MAX_REPEATED_TOKENS = 100_000;

/** The library drops the SQLSTATE. These are the grammar's errors that are not 42601. */
const CODES: readonly (readonly [RegExp, string])[] = [
  [/^(memory exhausted|stack depth limit|out of memory)/, '54000'],
  [/^invalid byte sequence/, '22021'],
  [/^invalid Unicode escape$/, '22025'],
  [/^frame (start|end)/, '42P20'],
  [/^precision for type float/, '22023'],
  [/^[^"]* (not yet implemented|not implemented|no longer supported)$/, '0A000'],
];

let ready = false;

export async function loadParser(): Promise<void> {
  await loadModule();
  ready = true;
}

/** False before `loadParser`, and again once the parser has run out of stack or memory and needs replacing. */
export const isParserReady = (): boolean => ready;

/** Throws if the text is not fit to be given to the parser. */
export function checkParsable(source: Source): void {
  if (source.text.includes('\0')) throw new ParseError('22021', 'invalid byte sequence for encoding "UTF8": 0x00');
  const repeated = repeatedTokens(source.tokens);
  if (repeated > MAX_REPEATED_TOKENS) throw tooComplex('It assigns a long value to a long list of columns.');
  admitParse(source, repeated);
}

/** Throws only ParseError, or under an allowance TooCostly. */
export function parse(source: Source): RawStmt[] {
  if (source.text === '') return [];
  checkParsable(source);
  try {
    return parseSync(withoutCommentsInStrings(source)).stmts ?? [];
  } catch (error) {
    if (!hasSqlDetails(error)) {
      ready = false;
      throw tooComplex('The parser ran out of stack or memory.');
    }
    const code = CODES.find(([pattern]) => pattern.test(error.message))?.[1] ?? '42601';
    if (code === '54000') throw tooComplex("It nests more deeply than Postgres's grammar allows.");
    // The library reports both "no position" and the first character as 0.
    const { cursorPosition = 0, functionName } = error.sqlDetails ?? {};
    const hasPosition = cursorPosition > 0 || functionName === 'scanner_yyerror';
    throw new ParseError(code, error.message, hasPosition ? cursorPosition + 1 : undefined);
  }
}

/** Postgres lets a string go on past a `--` comment, and the library does not. Blanks keep every offset. */
function withoutCommentsInStrings({ text, tokens: { gaps } }: Source): string {
  if (gaps.length === 0) return text;
  const bytes = Buffer.from(text);
  for (const [start, end] of gaps) bytes.fill('\n', start, end);
  return bytes.toString();
}
