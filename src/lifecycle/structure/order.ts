import type { DefinitionRow, Kind } from './definition.js';
import type { Member } from './members.js';

export interface Definition extends DefinitionRow {
  readonly label: string;
  readonly phase: Kind['phase'];
}

export interface Arrangement extends Record<Kind['phase'], Definition[]> {
  /** Each member that the definitions would not rebuild. */
  readonly refused: string[];
}

/** Keeps the definitions' order, but moves up whatever an earlier one needs. */
export function arrange(definitions: readonly Definition[], members: readonly Member[]): Arrangement {
  const wholes = new Map<string, string>();
  for (const { key, partOf } of members) if (partOf) wholes.set(key, partOf);
  for (const { key, parts = [] } of definitions) for (const part of parts) wholes.set(part, key);
  const wholeOf = (key: string): string => {
    const whole = wholes.get(key);
    return whole === undefined ? key : wholeOf(whole);
  };

  const made = definitions.filter(({ key }) => !wholes.has(key));
  const byKey = new Map(made.map((definition) => [definition.key, definition]));
  const memberKeys = new Set(members.map(({ key }) => key));
  const result: Arrangement = { beforeData: [], afterData: [], refused: [] };
  const needs = new Map<string, Set<string>>();
  for (const member of members) {
    const whole = wholeOf(member.key);
    if (byKey.has(whole)) needs.set(whole, new Set([...(needs.get(whole) ?? []), ...member.needs.map(wholeOf)]));
    else if (whole === member.key || !memberKeys.has(whole)) result.refused.push(`${member.type} ${member.identity}`);
  }

  const states = new Map<Definition, 'open' | 'placed'>();
  function place(definition: Definition, phase: Kind['phase']): void {
    if (states.get(definition) === 'open') result.refused.push(`${definition.label} (it depends on itself)`);
    if (states.has(definition)) return;
    states.set(definition, 'open');
    for (const key of needs.get(definition.key) ?? []) {
      const needed = byKey.get(key);
      if (needed && needed !== definition) place(needed, phase);
    }
    states.set(definition, 'placed');
    result[phase].push(definition);
  }
  for (const definition of made) place(definition, definition.phase);
  return result;
}
