import { createHash } from 'node:crypto';

/** Choices that depend only on the seeds. */
export class Random {
  #state;

  constructor(...seeds) {
    this.#state = createHash('sha256').update(seeds.join('/')).digest().readInt32BE() || 1;
  }

  /** Marsaglia's xorshift, in [0, 1). */
  fraction() {
    this.#state ^= this.#state << 13;
    this.#state ^= this.#state >>> 17;
    this.#state ^= this.#state << 5;
    return (Math.imul(this.#state, 0x9e3779b1) >>> 0) / 2 ** 32;
  }

  between(least, most) {
    return least + Math.floor(this.fraction() * (most - least + 1));
  }

  chance(share) {
    return this.fraction() < share;
  }

  pick(choices) {
    return choices[this.between(0, choices.length - 1)];
  }

  /** Up to `count` different ones, in any order. */
  some(choices, count) {
    const left = [...choices];
    return this.times(Math.min(count, left.length), () => left.splice(this.between(0, left.length - 1), 1)[0]);
  }

  times(count, make) {
    return Array.from({ length: count }, (_, index) => make(index));
  }

  /** Calls one of the `[weight, make]` pairs. A weight of `false` counts as 0. */
  weighted(...forms) {
    let left = this.fraction() * forms.reduce((sum, [weight]) => sum + weight, 0);
    for (const [weight, make] of forms) {
      left -= weight;
      if (left < 0) return make();
    }
    throw new Error('no form has any weight');
  }
}
