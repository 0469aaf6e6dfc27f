import { readFileSync } from 'node:fs';
import { totalmem } from 'node:os';
import { getHeapStatistics } from 'node:v8';

/** Code, stacks, the planning threads at rest and the caches. */
const FIXED_BYTES = 300 * 2 ** 20;
/** The rest is for catalogs, and for garbage that is not collected yet. */
const BUDGETED_PART = 0.6;
/** A small process is still given something to serve with. */
const LEAST_PART = 1 / 8;

/** The budget of one of `workers` processes. They share the machine and its cgroup, but each has its own rlimits. */
export function processBudget(workers: number): number {
  const limit = Math.min(sharedLimit() / workers, dataLimit(), addressSpaceLeft());
  const budget = Math.max((limit - FIXED_BYTES) * BUDGETED_PART, limit * LEAST_PART);
  return Math.floor(Math.min(budget, getHeapStatistics().heap_size_limit / 2));
}

/** How much more this process could take now, whatever it holds the rest for. */
export const memoryLeft = (): number =>
  Math.min(
    sharedLimit() - process.memoryUsage.rss(),
    dataLimit() - 1024 * (procNumber('status', /^VmData:\s+(\d+)/m) ?? 0),
    addressSpaceLeft(),
  );

const sharedLimit = () => Math.min(totalmem(), process.constrainedMemory() || Number.POSITIVE_INFINITY);
const dataLimit = () => procNumber('limits', /^Max data size +(\d+)/m) ?? Number.POSITIVE_INFINITY;

/** V8 reserves gigabytes of addresses that it never fills, and they count towards this limit. */
function addressSpaceLeft(): number {
  const limit = procNumber('limits', /^Max address space +(\d+)/m) ?? Number.POSITIVE_INFINITY;
  return limit - 1024 * (procNumber('status', /^VmSize:\s+(\d+)/m) ?? 0);
}

function procNumber(file: string, line: RegExp): number | undefined {
  try {
    const digits = line.exec(readFileSync(`/proc/self/${file}`, 'latin1'))?.[1];
    return digits === undefined ? undefined : Number(digits);
  } catch {
    // Only Linux has these files.
    return undefined;
  }
}
