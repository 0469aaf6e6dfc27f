import { setFlagsFromString } from 'node:v8';

/**
 * V8 can mistake each statement's objects for long-lived ones, and from then on make them in the old generation, where
 * they take a full collection to clear. The flag covers the whole process, so a proxy inside an app leaves it alone.
 */
export function tuneCollector(): void {
  setFlagsFromString('--no-allocation-site-pretenuring');
  // Left alone, V8 lets the heap grow to four times what is live, and it does not know of every limit on the process.
  setFlagsFromString('--heap-growing-percent=30');
}
