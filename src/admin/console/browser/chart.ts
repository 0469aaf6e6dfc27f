export const POINTS = 60;

function shape(tag: string, attributes: Record<string, string>): SVGElement {
  const made = document.createElementNS('http://www.w3.org/2000/svg', tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}

export const peakOf = (values: readonly (number | null)[]) => Math.max(0, ...values.map((value) => value ?? 0));

/** From zero to the peak, with the newest value at the right. A null leaves a gap. */
export function chart(values: readonly (number | null)[]): SVGElement {
  const peak = peakOf(values) || 1;
  let [line, area] = ['', ''];
  values.forEach((value, index) => {
    if (value === null) return;
    const x = POINTS - values.length + index;
    const point = `${x},${100 - (92 * value) / peak}`;
    const [starts, ends] = [index - 1, index + 1].map((neighbour) => (values[neighbour] ?? null) === null);
    line += starts ? `M${point}h0` : `L${point}`;
    area += `${starts ? `M${x},100` : ''}L${point}${ends ? 'V100Z' : ''}`;
  });
  const svg = shape('svg', { viewBox: `0 0 ${POINTS - 1} 101`, preserveAspectRatio: 'none', 'aria-hidden': 'true' });
  svg.append(shape('path', { class: 'area', d: area }), shape('path', { class: 'line', d: line }));
  return svg;
}
