import { readFileSync } from 'node:fs';
import { totalmem } from 'node:os';
import { getHeapStatistics } from 'node:v8';

/** The rest is for code, catalogs, caches, and garbage that is not collected yet. */
const BUDGETED_PART = 1 / 2;

/** The budget of one of `workers` processes. They share the machine and its cgroup, but each has its own rlimits. */
export function processBudget(workers: number): number {
  const limit = Math.min(sharedLimit() / workers, getHeapStatistics().heap_size_limit, dataLimit(), addressSpaceLeft());
  return Math.floor(limit * BUDGETED_PART);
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
