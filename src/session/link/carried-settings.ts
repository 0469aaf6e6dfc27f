import { refuseSetting } from '../../isolation/index.js';
import type { SettingValues } from '../../pool/settings.js';

/** The settings that follow a client from one server connection to the next. */
export class CarriedSettings {
  #current: SettingValues;
  /** What they go back to when it leaves this role: one tenant's code must not set up another's statements. */
  #beyondRole: { readonly role: string; readonly settings: SettingValues } | undefined;

  constructor(startup: SettingValues) {
    this.#current = startup;
  }

  get current(): SettingValues {
    return this.#current;
  }

  readonly keep = (settings: SettingValues): void => {
    this.#current = settings;
  };

  /** Only the `touched` ones, which the client's own statements changed, outlast the role. */
  keepUnder(role: string, settings: SettingValues, touched: ReadonlySet<string>): void {
    const own = [...touched].map((name) => [name, settings.values.get(name) ?? null] as const);
    const before = this.#beyondRole?.settings ?? this.#current;
    this.#beyondRole = { role, settings: before.with(own.filter(([name, value]) => !refuseSetting(name, value))) };
    this.#current = settings;
  }

  /** The next connection is logged in as this role. */
  enter(role: string): void {
    if (!this.#beyondRole || this.#beyondRole.role === role) return;
    this.#current = this.#beyondRole.settings;
    this.#beyondRole = undefined;
  }
}
