import type { Node } from '@pgsql/types';
import { isParserReady, loadParser, ParseError, parse } from '../../sql/parser.js';
import { Source } from '../../sql/source.js';
import type { Section } from './files.js';

export interface Statement {
  readonly sql: string;
  readonly node: Node;
  readonly file: string;
  readonly line: number;
  /** Its section's. */
  readonly transaction: boolean;
}

/** Statements that commit together. */
export type Step = readonly Statement[];

const parsed = new WeakMap<readonly Section[], readonly Step[]>();

/** `position` counts characters from 1, as Postgres does. */
export const lineOf = ({ sql, line }: { sql: string; line: number }, position = 1): number =>
  line + [...sql].slice(0, position - 1).filter((character) => character === '\n').length;

/**
 * One step for a whole section, or with `transaction:false` one for each statement or BEGIN…COMMIT block. The
 * file's own BEGIN and COMMIT are left out, so that nothing commits without its history.
 */
export async function stepsOf(sections: readonly Section[]): Promise<readonly Step[]> {
  if (!isParserReady()) await loadParser();
  const steps = parsed.get(sections) ?? joined(sections);
  parsed.set(sections, steps);
  return steps;
}

/** A file succeeds or fails as a whole where it can. A new enum value cannot be used before it is committed. */
function joined(sections: readonly Section[]): Step[] {
  const steps: Statement[][] = [];
  let open: Statement[] | undefined;
  for (const section of sections) {
    const own = group(section);
    if (open && section.transaction) for (const statement of own.flat()) open.push(statement);
    else steps.push(...own);
    open = section.transaction && !own.flat().some(({ node }) => 'AlterEnumStmt' in node) ? steps.at(-1) : undefined;
  }
  return steps;
}

function group(section: Section): Statement[][] {
  const steps: Statement[][] = [];
  let open = false;
  for (const statement of split(section)) {
    const { node, file, line } = statement;
    const control = 'TransactionStmt' in node ? node.TransactionStmt : undefined;
    if ('CopyStmt' in node && node.CopyStmt.is_from && node.CopyStmt.filename === undefined) {
      throw new Error(`${file}:${line}: a migration has no standard input to COPY from; use INSERT`);
    }
    switch (control?.kind) {
      case 'TRANS_STMT_BEGIN':
      case 'TRANS_STMT_START':
        if (!open) steps.push([]);
        open = true;
        break;
      case 'TRANS_STMT_COMMIT':
        open = control.chain === true;
        if (open) steps.push([]);
        break;
      case undefined:
      case 'TRANS_STMT_SAVEPOINT':
      case 'TRANS_STMT_RELEASE':
      case 'TRANS_STMT_ROLLBACK_TO':
        if (open) steps.at(-1)?.push(statement);
        else steps.push([statement]);
        break;
      default:
        throw new Error(`${file}:${line}: a migration cannot roll back or prepare its transaction`);
    }
  }
  return section.transaction || steps.length === 0 ? [steps.flat()] : steps;
}

function split(section: Section): Statement[] {
  const source = new Source(section.sql);
  let [line, counted] = [section.line, 0];
  try {
    return parse(source).flatMap(({ stmt: node, stmt_location: start = 0, stmt_len: length }) => {
      line += source.slice(counted, start).split('\n').length - 1;
      counted = start;
      const sql = source.slice(start, length ? start + length : source.byteLength);
      return node ? [{ sql, node, file: section.file, line, transaction: section.transaction }] : [];
    });
  } catch (error) {
    if (!(error instanceof ParseError)) throw error;
    throw new Error(`${section.file}:${lineOf(section, error.position)}: ${error.message}`);
  }
}
