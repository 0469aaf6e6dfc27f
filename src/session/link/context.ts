import type { ServerConnection } from '../../pool/server-connection.js';
import type { SettingValues } from '../../pool/settings.js';
import { changeSettingsSql, roleIn } from '../../routing/server-context.js';
import type { Change, Run } from '../statement/run.js';

/** The settings that the proxy chooses for a tenant, as they stand on one borrowed connection. */
export class LinkContext {
  readonly #server: ServerConnection;
  /** The context set within this transaction: undefined for none, null when a rollback may have undone it. */
  #local: SettingValues | null | undefined;
  /** The context of the last statement that may have left code to run later: a deferred trigger or a cursor. */
  #ofCode: SettingValues | undefined;
  /** The same of an exempt write. One that met a new trigger keeps the tenants' role until the context next changes. */
  #ofExemptWrite: SettingValues | undefined;
  /** The last statement's context has the upstream role. */
  #isUnbound = false;

  constructor(server: ServerConnection) {
    this.#server = server;
  }

  isIn(context: SettingValues): boolean {
    const current = this.#local === undefined ? this.#server.context : this.#local;
    return current === context || current?.key === context.key;
  }

  /** The statement that must run first for the server to be in `context`, if any. It is then assumed to run. */
  enter(context: SettingValues): string | undefined {
    this.#isUnbound = roleIn(context) === undefined;
    if (this.isIn(context)) return undefined;
    this.#ofCode ??= this.#ofExemptWrite;
    this.#local = context;
    return changeSettingsSql(context.values, true);
  }

  /** As `enter`, for before anything that could run the code which earlier statements have left. */
  rebind(): string | undefined {
    return this.#isUnbound && this.#ofCode ? this.enter(this.#ofCode) : undefined;
  }

  doubt(): void {
    if (this.#local) this.#local = null;
  }

  note(run: Run): void {
    if (run.isWork && roleIn(run.context)) this.#ofCode = run.context;
    if (run.plan.exemption?.written.length && roleIn(run.target.context)) this.#ofExemptWrite = run.target.context;
    for (const { kind } of run.changes) {
      if (kind === 'reset-all') {
        this.#server.context = undefined;
        this.#local = null;
      } else if (!KEEP_CONTEXT.has(kind)) this.doubt();
    }
  }
}

/** Changes that neither end nor undo any part of a transaction. */
const KEEP_CONTEXT: ReadonlySet<Change['kind']> = new Set([
  'set',
  'pin',
  'unpin',
  'create-temporary',
  'drop-temporary',
  'define',
  'cursor',
  'notify',
]);
