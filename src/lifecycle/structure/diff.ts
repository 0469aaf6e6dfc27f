import type { Structure } from './structure.js';
import { showTemplate } from './template.js';

/** How `actual` departs from `expected`, one line for each object. Rows and sequences' values do not count. */
export function diffStructures(expected: Structure, actual: Structure): string[] {
  const [wanted, found] = [linesByLabel(expected), linesByLabel(actual)];
  const differences: string[] = [];
  for (const [label, lines] of wanted) {
    const others = found.get(label);
    if (!others) differences.push(`${label} is missing`);
    else if (lines.join('\n') !== others.join('\n')) differences.push(`${label} differs: ${describe(lines, others)}`);
  }
  for (const label of found.keys()) if (!wanted.has(label)) differences.push(`${label} is unexpected`);
  return differences;
}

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
