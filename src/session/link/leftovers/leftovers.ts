import { isHeldSetting } from '../../../isolation/index.js';
import { SettingValues } from '../../../pool/settings.js';
import { parseDuration } from '../../../routing/statement-timeout.js';
import { SqlError } from '../../../wire/sql-error.js';
import type { Link } from '../link.js';
import { checkCarriable, fromHex } from '../read-back.js';
import { isCustomName } from './custom-names.js';
import { KnownSettings } from './known-settings.js';
import { ask, GLANCE, type Row, SETTINGS } from './questions.js';

/** Each question may meet a cancel that was meant for the client's statement, or have been deallocated. */
const MAX_STEPS = 8;
/** The LISTENs of one transaction are taken over in one go, while other clients wait. */
const MAX_NEW_CHANNELS = 100;

/** `touched` are the settings that the client's own statements have changed. */
export type KeepSettings = (settings: SettingValues, touched: ReadonlySet<string>) => void;

const listOf = (hex: string | null | undefined) => hex?.split(',').map(fromHex) ?? [];

/** Finds what a transaction under a tenant's own role has left in the session, and gives it to the client. */
export class Leftovers {
  readonly #link: Link;
  readonly #keep: KeepSettings;
  readonly #known: KnownSettings;
  readonly #touched = new Set<string>();
  #mustGlance = false;
  #mustReadSettings = false;
  /** Statements that put right what must not stay on the connection. */
  #repairs: string[] = [];
  #steps = 0;

  constructor(link: Link, keep: KeepSettings) {
    this.#link = link;
    this.#keep = keep;
    this.#known = KnownSettings.of(link.server.endpoint);
  }

  get isPending(): boolean {
    const { hasDoubts } = this.#link.traces;
    return hasDoubts || this.#mustGlance || this.#mustReadSettings || this.#repairs.length > 0;
  }

  /** Saves a round trip, behind a batch that is sure to end the transaction. */
  askAhead(): void {
    if (this.#link.traces.hasDoubts && this.#link.takeEnding()) this.#step();
  }

  /** On an idle link. Returns false once there is nothing more to ask. */
  advance(): boolean {
    if (!this.isPending) return false;
    if (++this.#steps > MAX_STEPS) throw new SqlError('08006', 'the proxy cannot tell what is left in the session');
    this.#step();
    return true;
  }

  #step(): void {
    const link = this.#link;
    if (link.traces.hasDoubts) {
      const doubt = link.traces.takeDoubt();
      if (doubt?.about === 'settings') for (const name of doubt.names) this.#touched.add(name);
      // Until the answer is in.
      link.traces.settleHoldings(true);
      this.#mustGlance = true;
      this.#steps = 0;
    }
    if (this.#repairs.length > 0) {
      for (const sql of this.#repairs.splice(0)) link.runHidden(sql, true);
      link.sync(true);
      link.awaitReplies();
    } else if (this.#mustGlance) {
      const { isStale, usual, inFunctions } = this.#known;
      this.#mustReadSettings ||= isStale || link.traces.tenantCode?.mayDefine === true || this.#touched.size > 0;
      const names = `${usual},${this.#otherNames(inFunctions)}`;
      ask(link, GLANCE, names, ([row = []]) => this.#glanced(row));
    } else ask(link, SETTINGS, this.#otherNames(), (rows) => this.#readSettings(rows));
  }

  #otherNames(inFunctions: readonly string[] = []): string {
    const { holder, traces } = this.#link;
    const own = [...holder.settings.values.keys(), ...this.#touched].filter(isCustomName);
    return [...new Set(['role', ...own, ...(traces.tenantCode?.names ?? []), ...inFunctions])].join();
  }

  #glanced([digest, path, temporary, holds, channels, hasPrepared, statements]: Row): void {
    const { server, holder, traces } = this.#link;
    const code = traces.tenantCode;
    this.#mustGlance = hasPrepared === 't' && traces.takeDeallocation();
    if (this.#mustGlance) this.#repairs.push('DEALLOCATE ALL');
    if (Number(statements) < server.statements.preparedCount) server.statements.doubtAll();
    traces.settleHoldings(temporary !== null || holds === 't' || hasPrepared === 't');
    holder.recipient.keepTemporary(listOf(temporary));
    this.#mustReadSettings ||= digest !== this.#known.digestOf(holder.settings, server.context);
    const searchPath = fromHex(path ?? '');
    if (server.context && searchPath !== server.context.values.get('search_path'))
      this.#adopt('search_path', searchPath);
    if (channels === null) return;
    this.#repairs.push('UNLISTEN *');
    const names = listOf(channels);
    if (names.length > MAX_NEW_CHANNELS)
      throw new SqlError('54000', `one transaction's functions may listen on ${MAX_NEW_CHANNELS} channels at most`);
    for (const name of names) if (code) holder.recipient.adoptChannel(code.run, name);
  }

  #readSettings(rows: Row[]): void {
    const { server, holder } = this.#link;
    const values = new Map<string, string>();
    const usual: string[] = [];
    const inFunctions: string[] = [];
    const timeout = Number(server.context?.values.get('statement_timeout'));
    let isPlain = true;
    for (const [hexName, hexValue, kind] of rows) {
      const name = fromHex(hexName ?? '');
      if (kind === 'usual') usual.push(name);
      else if (kind) inFunctions.push(name);
      if (typeof hexValue !== 'string') continue;
      const value = fromHex(hexValue);
      if (name === 'statement_timeout' && (!server.context || parseDuration(name, value) === timeout)) continue;
      if (name === 'standard_conforming_strings' && value !== 'on') this.#repairs.push(`RESET ${name}`);
      else if (isHeldSetting(name)) this.#adopt(name, value);
      else {
        if (this.#follows(name, value)) values.set(name, value);
        continue;
      }
      isPlain = false;
    }
    const settings = new SettingValues(values);
    this.#known.noteNames(usual, inFunctions);
    if (isPlain && server.context) this.#known.noteDigest(settings, server.context, rows[0]?.[3] ?? '');
    if (settings.foldKey !== holder.settings.foldKey) server.codeFoldKey = null;
    server.settings &&= settings;
    this.#mustReadSettings = false;
    this.#keep(settings, this.#touched);
    checkCarriable(settings, this.#touched.size);
  }

  /** A custom setting that has been reset is empty, and cannot be told from one that was set so. */
  #follows(name: string, value: string): boolean {
    if (!name.includes('.')) return name !== 'role' || value !== 'none';
    return (
      isCustomName(name) && (value !== '' || this.#touched.has(name) || this.#link.holder.settings.values.has(name))
    );
  }

  /** For a setting that the proxy holds. The server's own is put right at the next handover. */
  #adopt(name: string, value: string): void {
    const { server, holder, traces } = this.#link;
    server.settings = undefined;
    if (traces.tenantCode) holder.recipient.adoptSetting(traces.tenantCode.run, name, value);
  }
}
