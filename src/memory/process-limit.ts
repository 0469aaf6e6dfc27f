import { readFileSync } from 'node:fs';
import { totalmem } from 'node:os';
import { getHeapStatistics } from 'node:v8';

/** The rest is for code, catalogs, caches, and garbage that is not collected yet. */
const BUDGETED_PART = 1 / 2;

/** The budget of one of `workers` processes. They share the machine and its cgroup, but each has its own rlimits. */
export function processBudget(workers: number): number {
  const shared = Math.min(totalmem(), process.constrainedMemory() || Number.POSITIVE_INFINITY);
  const limit = Math.min(
    shared / workers,
    getHeapStatistics().heap_size_limit,
    procNumber('limits', /^Max data size +(\d+)/m) ?? Number.POSITIVE_INFINITY,
    addressSpaceLeft(),
  );
  return Math.floor(limit * BUDGETED_PART);
}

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
