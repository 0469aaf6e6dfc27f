import { misses } from './findings.mjs';

const WIDTH = 820;
const MARGIN = 24;
const PLOT = { left: 330, right: 740, top: 92 };
const ROW = 42;
const BAR = 20;

// The chart brings its own background, since a page's theme need not be the system's.
const STYLE = `
  text { font: 14px system-ui, 'Segoe UI', Helvetica, Arial, sans-serif; fill: #1f2328 }
  .card { fill: #fff; stroke: #d1d9e0 } .strong { font-weight: 600 } .note { font-size: 12px; fill: #59636e }
  .met { fill: #4c8fe0 } .missed { fill: #e08a2e } .grid { stroke: #d1d9e0 } .mark { stroke: #1f2328 }
  @media (prefers-color-scheme: dark) {
    text { fill: #f0f6fc } .note { fill: #9198a1 } .card { fill: #0d1117; stroke: #3d444d }
    .grid { stroke: #3d444d } .mark { stroke: #f0f6fc }
  }`;

const escaped = (words) => words.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);

const text = (x, y, words, style, anchor = 'start') =>
  `<text x="${x}" y="${y}" class="${style}" text-anchor="${anchor}">${escaped(words)}</text>`;

const upright = (x, top, bottom, attributes) => `<path d="M${x} ${top}V${bottom}" ${attributes}/>`;

/** An SVG with a bar for each speed ratio, a tick at its target and a line at 1.0×. */
export function chartOf(speeds, machine, { quick }) {
  const highest = Math.max(1, ...speeds.flatMap(({ value, atLeast = 0 }) => [value, atLeast]));
  const step = highest <= 3 ? 0.5 : Math.ceil(highest / 8);
  const steps = Math.ceil(highest / step);
  const x = (ratio) => Math.round(PLOT.left + ((PLOT.right - PLOT.left) * ratio) / (steps * step));
  const bottom = PLOT.top + speeds.length * ROW;
  const height = bottom + 60;

  const ticks = Array.from({ length: steps + 1 }, (_, index) => index * step).filter((ratio) => ratio !== 1);
  const grid = ticks.flatMap((ratio) => [
    upright(x(ratio), PLOT.top, bottom, 'class="grid"'),
    text(x(ratio), bottom + 18, `${ratio}×`, 'note', 'middle'),
  ]);
  const rows = speeds.flatMap((finding, index) => {
    const { work, against, value, atLeast } = finding;
    const middle = PLOT.top + index * ROW + ROW / 2;
    const size = `width="${x(value) - PLOT.left}" height="${BAR}"`;
    return [
      text(MARGIN, middle - 2, work, 'work'),
      text(MARGIN, middle + 13, `against ${against}`, 'note'),
      `<rect x="${PLOT.left}" y="${middle - BAR / 2}" ${size} rx="2" class="${misses(finding) ? 'missed' : 'met'}"/>`,
      ...(atLeast ? [upright(x(atLeast), middle - 14, middle + 14, 'class="mark" stroke-width="3"')] : []),
      text(WIDTH - MARGIN, middle + 5, `${value.toFixed(2)}×`, 'strong', 'end'),
    ];
  });

  const title = "partywall's speed, as a multiple of the alternative's";
  return `${[
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" role="img">`,
    `<title>${title}</title>`,
    `<style>${STYLE}</style>`,
    `<rect x="0.5" y="0.5" width="${WIDTH - 1}" height="${height - 1}" rx="8" class="card"/>`,
    text(MARGIN, 34, title, 'strong'),
    text(MARGIN, 54, 'Longer is faster. A tick marks the target, and an orange bar falls short of it.', 'note'),
    ...grid,
    ...rows,
    upright(x(1), PLOT.top - 6, bottom, 'class="mark" stroke-dasharray="4 3"'),
    text(x(1), PLOT.top - 12, '1.0×: the same speed', 'note', 'middle'),
    text(x(1), bottom + 18, '1×', 'note', 'middle'),
    text(MARGIN, height - 16, quick ? 'A quick run: these figures mean nothing.' : machine, 'note'),
    '</svg>',
  ].join('\n')}\n`;
}
