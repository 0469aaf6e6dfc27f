/** partywall's speed as a multiple of a rival's. `atLeast` is its target, if it has one. */
export const speed = (work, against, value, atLeast) => ({ work, against, value, unit: '×', atLeast, isSpeed: true });

/** A figure that should stay low. */
export const cost = (work, value, unit, atMost) => ({ work, value, unit, atMost });

export const misses = ({ value, atLeast = -Infinity, atMost = Infinity }) => !(value >= atLeast && value <= atMost);

export const counted = (number) => number.toLocaleString('en-US');

function verdictOn(finding) {
  const { atLeast, atMost, unit } = finding;
  if (atLeast === undefined && atMost === undefined) return 'no target';
  const target = atMost === undefined ? `must reach ${atLeast.toFixed(1)}${unit}` : `at most ${atMost}${unit}`;
  return `${target.padEnd(16)} ${misses(finding) ? 'MISSED' : 'met'}`;
}

export function printFindings(findings) {
  const labels = findings.map(({ work, against }) => (against ? `${work}, against ${against}` : work));
  const width = Math.max(...labels.map(({ length }) => length));
  for (const [index, finding] of findings.entries()) {
    const figure = finding.value.toFixed(finding.isSpeed ? 2 : 1) + finding.unit;
    console.log(`→ ${labels[index].padEnd(width)}  ${figure.padStart(8)}  ${verdictOn(finding)}`);
  }
}
