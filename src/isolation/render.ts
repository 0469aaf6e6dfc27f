import { countCharacters } from '../sql/characters.js';
import { type Plan, type Segment, type Slot, UNTYPED } from './plan.js';

/** Gives a slot's value: a quoted literal or `$n`. `index` is its place in `plan.slots`. */
export type Fill = (slot: Slot, index: number) => string;

type Template = Pick<Plan, 'segments' | 'slots'>;

/** The text to send. Each hole becomes `value::type`. */
export function render(plan: Template, fill: Fill): string {
  let text = '';
  for (const segment of plan.segments) text += renderSegment(plan, segment, fill);
  return text;
}

/** The text of one of the statements that run after it. */
export const renderStep = ({ slots }: Template, step: Plan['after'][number], fill: Fill): string =>
  typeof step === 'string' ? step : render({ segments: step, slots }, fill);

/** Maps a position in the rendered text to the client's text. Both count characters from 1. */
export function originalPosition(plan: Template, fill: Fill, position: number): number {
  let remaining = position - 1;
  let end = 0;
  for (const segment of plan.segments) {
    const length = countCharacters(renderSegment(plan, segment, fill));
    const copied = segment.kind === 'copied';
    if (remaining < length) return segment.origin + (copied ? remaining : 0) + 1;
    remaining -= length;
    end = segment.origin + (copied ? length : 0);
  }
  return end + 1;
}

function renderSegment(plan: Template, segment: Segment, fill: Fill): string {
  if (segment.kind !== 'hole') return segment.text;
  const slot = plan.slots[segment.slot];
  if (!slot) throw new RangeError(`the plan has no slot ${segment.slot}`);
  const value = fill(slot, segment.slot);
  return slot.type === UNTYPED ? value : `${value}::${slot.type}`;
}
