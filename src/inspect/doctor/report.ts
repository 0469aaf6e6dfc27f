import { abridged, counted, printable, printableLines } from '../wording.js';
import type { PlacedFinding } from './diagnose.js';
import type { Finding } from './finding.js';
import type { Script } from './script.js';

const MOST_IN_FULL = 3;
const MOST_NAMED = 5;

/** In the order in which each first appears. */
function byKind<F extends Finding>(findings: readonly F[]): Map<string, F[]> {
  const groups = new Map<string, F[]>();
  for (const finding of findings) {
    const kind = `${finding.severity}: ${finding.check}`;
    if (!groups.get(kind)?.push(finding)) groups.set(kind, [finding]);
  }
  return groups;
}

export interface Layout {
  /** Every finding, with all of its SQL. */
  readonly inFull: boolean;
  readonly withDatabase: boolean;
}

/** Of a large group, one finding stands for the rest. */
export function report(findings: readonly PlacedFinding[], { inFull, withDatabase }: Layout): string[] {
  const placed = ({ subject, database }: PlacedFinding) =>
    withDatabase && database !== null ? `${subject} (in ${database})` : subject;
  const describe = (finding: PlacedFinding) => {
    const { advice, sql, config } = finding.fix;
    const code = [sql, config].flatMap((text) => (text === undefined ? [] : printableLines(text)));
    const isLong = !inFull && code.length > 2;
    const fix = `    Fix: ${advice}${isLong ? ` see --detail ${finding.check}` : ''}`;
    const lines = [`  ${placed(finding)}`, `    ${finding.problem}`, fix].map(printable);
    return isLong ? lines : [...lines, ...code.map((line) => `      ${line}`)];
  };
  return [...byKind(findings)].flatMap(([kind, group]) => {
    const example = group.find(({ fix }) => fix.sql) ?? group[0];
    const shown = group.filter((finding) => inFull || group.length <= MOST_IN_FULL || finding === example);
    const rest = group.filter((finding) => !shown.includes(finding)).map(placed);
    return [
      `${kind} (${group.length})`,
      ...shown.flatMap(describe),
      ...(rest.length > 0 ? [printable(`  Also ${abridged(rest, MOST_NAMED)}.`)] : []),
      '',
    ];
  });
}

export function scriptText({ statements, left }: Script): string[] {
  const kinds = [...byKind(left)].map(([kind, group]) => `--   ${kind} (${group.length})`);
  return [
    ...(statements.length > 0
      ? ["-- Run this as the tables' owner. It locks the tables that it changes until it ends.", ...statements]
      : ['-- There is nothing for a script to fix.']),
    ...(left.length > 0 ? [`-- Left for you to decide: ${counted(left.length, 'finding')}.`, ...kinds] : []),
  ];
}
