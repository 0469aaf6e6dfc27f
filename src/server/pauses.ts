import { HttpError } from '../admin/route.js';
import type { Config } from '../config/config.js';
import type { Logger } from '../telemetry/log.js';
import type { PauseStep } from './pause-steps.js';

/** Has every process take a step, and resolves with the cause if one failed. */
type TakeStep = (step: PauseStep, name: string) => Promise<string | undefined>;

interface Spell {
  deadline?: NodeJS.Timeout | undefined;
  isDisconnected: boolean;
}

/** Leads a whole proxy through its pauses. No process takes a step until all have taken the one before. */
export class Pauses {
  readonly #spells = new Map<string, Spell>();
  readonly #latest = new Map<string, Promise<unknown>>();
  readonly #take: TakeStep;
  readonly #config: () => Config;
  readonly #log: Logger;

  constructor(take: TakeStep, config: () => Config, log: Logger) {
    this.#take = take;
    this.#config = config;
    this.#log = log;
  }

  get databases(): string[] {
    return [...this.#spells.keys()];
  }

  /** What brings a new worker level with the others. */
  get stepsTaken(): (readonly [PauseStep, string])[] {
    return [...this.#spells].flatMap(([name, { isDisconnected }]) =>
      (isDisconnected ? (['hold', 'disconnect'] as const) : (['hold'] as const)).map((step) => [step, name] as const),
    );
  }

  async pause(name: string): Promise<void> {
    const spell = await this.#inTurn(name, () => this.#hold(name));
    await this.#take('drain', name);
    await this.#inTurn(name, async () => {
      if (this.#spells.get(name) !== spell)
        throw new HttpError(409, 'conflict', 'the database was resumed before its open transactions had finished');
      await this.#disconnect(name, spell);
    });
  }

  resume(name: string): Promise<void> {
    return this.#inTurn(name, async () => {
      const spell = this.#spells.get(name);
      if (!spell) return;
      const cause = spell.isDisconnected ? await this.#take('reconnect', name) : undefined;
      if (cause === undefined) return this.#release(name);
      await this.#disconnect(name, spell);
      throw new HttpError(503, 'busy', `the database stays paused: ${cause}`);
    });
  }

  close(): void {
    for (const { deadline } of this.#spells.values()) clearTimeout(deadline);
  }

  async #hold(name: string): Promise<Spell> {
    const spell = this.#spells.get(name) ?? { isDisconnected: false };
    const limit = this.#config().timeouts.pause;
    clearTimeout(spell.deadline);
    spell.deadline = Number.isFinite(limit) ? setTimeout(() => this.#expire(name, spell), limit).unref() : undefined;
    this.#spells.set(name, spell);
    this.#log.info({ database: name }, 'pausing a database');
    await this.#take('hold', name);
    return spell;
  }

  async #disconnect(name: string, spell: Spell): Promise<void> {
    spell.isDisconnected = true;
    await this.#take('disconnect', name);
  }

  #expire(name: string, spell: Spell): void {
    void this.#inTurn(name, async () => {
      if (this.#spells.get(name) !== spell) return;
      const cause = spell.isDisconnected ? await this.#take('reconnect', name) : undefined;
      this.#log.warn({ database: name, cause }, 'a pause has reached `timeouts.pause`');
      await this.#release(name);
    });
  }

  async #release(name: string): Promise<void> {
    clearTimeout(this.#spells.get(name)?.deadline);
    this.#spells.delete(name);
    await this.#take('release', name);
    this.#log.info({ database: name }, 'resumed a database');
  }

  #inTurn<T>(name: string, work: () => Promise<T>): Promise<T> {
    const result = Promise.allSettled([this.#latest.get(name)]).then(work);
    this.#latest.set(name, result);
    return result;
  }
}
