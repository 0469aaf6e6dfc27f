// Ways to redraw every second without taking the focus, a selection or a click away from the reader.
import { element } from './dom.js';

const drawnFrom = new WeakMap<HTMLElement, string>();

export function redrawOnChange(place: HTMLElement, data: unknown, draw: () => Node[]): void {
  const source = JSON.stringify(data);
  if (drawnFrom.get(place) !== source) place.replaceChildren(...draw());
  drawnFrom.set(place, source);
}

export function isBeingRead(place: HTMLElement): boolean {
  const selection = getSelection();
  const isSelected = selection?.type === 'Range' && selection.containsNode(place, true);
  return isSelected || place.scrollTop > 0 || place.matches(':hover, :focus-within');
}

export interface Row {
  /** All that `head` is drawn from. */
  readonly key: string;
  head(): HTMLElement;
  readonly figures: readonly HTMLElement[];
}

/** A row keeps its first cell, and while the table is being read, its place. */
export function showRows(body: HTMLElement, rows: readonly Row[]): void {
  const before = Array.from(body.children) as HTMLElement[];
  const drawn = rows.map(({ key, head, figures }) => {
    const row = before.find(({ dataset }) => dataset.key === key) ?? element('tr', '', head());
    row.dataset.key = key;
    while (row.children.length > 1) row.lastChild?.remove();
    row.append(...figures);
    return row;
  });
  const wanted = isBeingRead(body) ? [...new Set([...before.filter((row) => drawn.includes(row)), ...drawn])] : drawn;
  for (const row of before) if (!drawn.includes(row)) row.remove();
  for (const [at, row] of wanted.entries())
    if (body.children[at] !== row) body.insertBefore(row, body.children[at] ?? null);
}
