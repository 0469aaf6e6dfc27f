import type { Plan, SessionFact } from '../../isolation/index.js';
import { readable } from '../statement/prepared.js';
import type { Facts } from '../statement/run.js';
import type { Origin } from './plan-run.js';
import type { Situation } from './situation.js';
import { PreparedNames } from './sql-prepared.js';

/** What one statement is told of its client's session. Each fact stays as it was when it was first asked for. */
export class SessionFacts implements Facts {
  readonly #situation: Situation;
  readonly #origin: Origin;
  #known: Partial<Record<SessionFact, string | null>> | undefined;

  constructor(situation: Situation, origin: Origin) {
    this.#situation = situation;
    this.#origin = origin;
  }

  get(name: SessionFact): string | null {
    this.#known ??= {};
    this.#known[name] ??= this.#find(name);
    return this.#known[name];
  }

  /** Fixes the lists that the plan shows. False if replies that could change them are still owed. */
  settle({ slots }: Plan): boolean {
    const { lease, room } = this.#situation;
    for (const { value } of slots) {
      if (value.kind !== 'session' || (value.name !== 'statements' && value.name !== 'cursors')) continue;
      if (lease.owesReplies) return false;
      room.require(4 * (this.get(value.name)?.length ?? 0), `the list of ${value.name}`);
    }
    return true;
  }

  #find(name: SessionFact): string | null {
    const situation = this.#situation;
    switch (name) {
      case 'pid':
        return String(situation.processId);
      case 'databases':
        return JSON.stringify(situation.router.choice.identity.databases ?? []);
      case 'cancelled':
        return String(situation.errands.outcome === true);
      case 'cursors': {
        const portals = [...situation.names.portals()].map(([name, { run }]) => [readable(name), run] as const);
        const runs = [...(this.#origin.state ?? situation.state).cursors(), ...portals];
        return JSON.stringify(Object.fromEntries(runs.map(([name, run]) => [name, run.caller.sql])));
      }
      case 'statements':
        return JSON.stringify((this.#origin.names ?? new PreparedNames(situation)).rows());
    }
  }
}
