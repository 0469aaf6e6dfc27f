import type { Outcome, Plan, Segment } from './plan.js';

/** An outcome on its way between threads. Copying a bulk statement's segments one by one would stall the main thread. */
export type PackedOutcome =
  | Exclude<Outcome, Plan>
  | (Omit<Plan, 'segments'> & {
      /** The texts of its segments. */
      readonly text: string;
      /** For each segment its kind, its origin, and its length or slot. */
      readonly layout: Int32Array;
    });

const KINDS = ['copied', 'added', 'hole'] as const;
const FIELDS = 3;

export function pack(outcome: Outcome): PackedOutcome {
  if (outcome.kind !== 'plan') return outcome;
  const { segments, ...rest } = outcome;
  const layout = new Int32Array(FIELDS * segments.length);
  const texts = segments.map((segment, index) => {
    const isHole = segment.kind === 'hole';
    layout.set(
      [KINDS.indexOf(segment.kind), segment.origin, isHole ? segment.slot : segment.text.length],
      FIELDS * index,
    );
    return isHole ? '' : segment.text;
  });
  return { ...rest, text: texts.join(''), layout };
}

export function unpack(packed: PackedOutcome): Outcome {
  if (packed.kind !== 'plan') return packed;
  const { text, layout, ...rest } = packed;
  const segments: Segment[] = [];
  for (let at = 0, from = 0; at < layout.length; at += FIELDS) {
    const kind = KINDS[layout[at] ?? 0] ?? 'copied';
    const origin = layout[at + 1] ?? 0;
    const size = layout[at + 2] ?? 0;
    if (kind === 'hole') segments.push({ kind, slot: size, origin });
    else {
      segments.push({ kind, text: text.slice(from, from + size), origin });
      from += size;
    }
  }
  return { ...rest, segments };
}
