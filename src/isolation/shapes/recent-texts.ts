const SLOT_BITS = 11;
const SIGHTINGS_PER_SEED = 1 << 16;

/** Tells a text that keeps coming from a one-off, without keeping either. A wrong answer costs only time. */
export class RecentTexts {
  readonly #hashes = new Int32Array(1 << SLOT_BITS);
  #sightings = 0;

  /** Notes the text, and says whether it came lately. */
  repeats(text: string): boolean {
    // The seed moves on, so that two texts cannot push each other out of one slot for ever.
    let hash = Math.floor(this.#sightings++ / SIGHTINGS_PER_SEED) | 0;
    for (let at = 0; at < text.length; at += 1) hash = Math.imul(hash ^ text.charCodeAt(at), 0x9e3779b1);
    const slot = hash >>> (32 - SLOT_BITS);
    const isRepeat = this.#hashes[slot] === hash;
    this.#hashes[slot] = hash;
    return isRepeat;
  }
}
