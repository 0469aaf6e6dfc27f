import { LRUCache } from 'lru-cache';

/** What a server has said in ParameterStatus messages. Each value's characters are its bytes. */
export type ReportedParameters = ReadonlyMap<string, string>;

const known = new LRUCache<string, ReportedParameters>({ max: 1000 });

/** Equal contents give the same object as a rule, so that "nothing to tell the client" is one comparison. */
export function withParameter(parameters: ReportedParameters, name: string, value: string): ReportedParameters {
  const changed = new Map(parameters).set(name, value);
  const key = JSON.stringify([...changed]);
  const existing = known.get(key);
  if (existing) return existing;
  known.set(key, changed);
  return changed;
}
