import type { Structure } from './structure.js';
import { showTemplate } from './template.js';

/** An object's definition on each side, by line. It is undefined on the side that lacks the object. */
export interface Difference {
  readonly label: string;
  readonly wanted: readonly string[] | undefined;
  readonly found: readonly string[] | undefined;
}

/** Rows and sequences' values do not count. */
export function differences(expected: Structure, actual: Structure): Difference[] {
  const [before, after] = [linesByLabel(expected), linesByLabel(actual)];
  return [...new Set([...before.keys(), ...after.keys()])]
    .map((label) => ({ label, wanted: before.get(label), found: after.get(label) }))
    .filter(({ wanted, found }) => wanted?.join('\n') !== found?.join('\n'));
}

export const describeDifference = ({ label, wanted, found }: Difference): string =>
  wanted && found ? `${label} differs: ${describe(wanted, found)}` : `${label} is ${wanted ? 'missing' : 'unexpected'}`;

/** How `actual` departs from `expected`, one line for each object. */
export const diffStructures = (expected: Structure, actual: Structure): string[] =>
  differences(expected, actual).map(describeDifference);

function linesByLabel({ beforeData, afterData }: Structure): Map<string, string[]> {
  const lines = new Map<string, string[]>();
  for (const { label, sql } of [...beforeData, ...afterData]) {
    const own = sql.flatMap((statement) => statement.split(/,?\r?\n/)).filter(Boolean);
    lines.set(label, [...(lines.get(label) ?? []), ...own]);
  }
  return lines;
}

function describe(wanted: readonly string[], found: readonly string[]): string {
  const only = (verb: string, lines: readonly string[], others: readonly string[]) =>
    lines.filter((line) => !others.includes(line)).map((line) => `${verb} \`${showTemplate(line).trim()}\``);
  return (
    [...only('lacks', wanted, found), ...only('has', found, wanted)].join(', ') || 'its parts are in another order'
  );
}
