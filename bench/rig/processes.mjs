import { readdirSync, readFileSync } from 'node:fs';

// These read Linux's /proc.

const statusOf = (pid, field) =>
  Number(new RegExp(`^${field}:\\s+(\\d+)`, 'm').exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]);

export function childrenOf(parent) {
  const isChild = (pid) => {
    try {
      return statusOf(pid, 'PPid') === parent;
    } catch {
      return false;
    }
  };
  return readdirSync('/proc').map(Number).filter(Number.isInteger).filter(isChild);
}

export const footprintOf = (pid) => ({
  megabytes: Math.round(statusOf(pid, 'VmRSS') / 1024),
  peak: Math.round(statusOf(pid, 'VmHWM') / 1024),
  descriptors: readdirSync(`/proc/${pid}/fd`).length,
});
