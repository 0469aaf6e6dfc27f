import type { Socket } from 'node:net';
import type { LoginConfig } from '../config/config.js';
import { unreachable } from '../pool/pool.js';
import { writeAuthentication } from '../wire/backend-messages.js';
import { UTF8 } from '../wire/encoding.js';
import { SMALL_MESSAGE } from '../wire/inbox.js';
import { Authentication, Backend, Frontend } from '../wire/message-types.js';
import { Reader } from '../wire/reader.js';
import { ProtocolError, SqlError } from '../wire/sql-error.js';
import { PROTOCOL_OPTION, readStartupPacket, type StartupPacket } from '../wire/startup.js';
import { ClientConnection, type ClientListener } from './client-connection.js';
import { identify } from './login-tenant.js';
import type { Services } from './services.js';
import { Session } from './session.js';
import { startupSettings } from './startup-settings.js';
import { type Identity, TenantChoice } from './tenant-choice.js';

const LOGIN_LIMITS = { statementSize: SMALL_MESSAGE, messageSize: SMALL_MESSAGE };

/** Takes a new connection through startup and authentication, and hands it to a Session. */
export class Login implements ClientListener {
  readonly #client: ClientConnection;
  #wake = () => {};
  #over = false;

  constructor(
    private readonly services: Services,
    socket: Socket,
  ) {
    this.#client = new ClientConnection(socket);
    this.#client.listener = this;
  }

  async run(): Promise<void> {
    const { config, log, metrics } = this.services;
    const timeout = () =>
      this.#end(new ProtocolError('the login did not finish in time', { hint: 'The limit is `timeouts.login`.' }));
    const timer = Number.isFinite(config.timeouts.login)
      ? setTimeout(timeout, config.timeouts.login).unref()
      : undefined;
    const address = this.#client.socket.remoteAddress;
    try {
      await this.#logIn();
    } catch (error) {
      if (this.#over) return;
      metrics.login('rejected');
      // The message could quote a user name, which is sometimes a mistyped password.
      if (error instanceof SqlError) log.info({ address, code: error.code }, 'rejected a login');
      else log.error({ address, err: error }, 'a login failed');
      this.#end(error instanceof SqlError ? error : new SqlError('XX000', 'internal error in the proxy'));
    } finally {
      clearTimeout(timer);
    }
  }

  pump(): void {
    if (this.#client.socket.destroyed) this.#end();
    this.#client.throttle(true);
    this.#wake();
  }

  clientLeft(): void {
    this.#end();
  }

  #end(error?: SqlError): void {
    if (!this.#over) this.#client.close(error);
    this.#over = true;
    this.#wake();
  }

  async #logIn(): Promise<void> {
    const packet = await this.#negotiate();
    if (packet.kind === 'cancel') {
      await this.services.sessions.cancel(packet.key);
      this.#end();
      return;
    }
    const { parameters } = packet;
    this.#offerVersion(packet.minorVersion, parameters);
    const user = parameters.get('user');
    if (!user) throw new SqlError('28000', 'no user name specified in startup packet');
    if (!['false', 'off', 'no', '0', undefined].includes(parameters.get('replication'))) {
      throw new SqlError('0A000', 'replication connections are not supported', {
        detail: "The stream holds every tenant's changes.",
        hint: 'Connect to Postgres directly.',
      });
    }
    const login = await this.#authenticate(user);
    const names = {
      user: this.services.authenticator.resolve(user).tenant,
      database: parameters.get('database'),
      host: undefined,
    };
    await this.#start(await identify(this.services, login, names), parameters);
  }

  async #negotiate(): Promise<Exclude<StartupPacket, { kind: 'ssl' | 'gss' }>> {
    const declined = new Set<string>();
    for (;;) {
      const packet = readStartupPacket(await this.#receive(() => this.#client.inbox.nextStartup()));
      if (packet.kind !== 'ssl' && packet.kind !== 'gss') return packet;
      if (declined.has(packet.kind)) throw new ProtocolError('encryption was requested twice');
      declined.add(packet.kind);
      this.#client.socket.write('N');
    }
  }

  #offerVersion(minorVersion: number, parameters: ReadonlyMap<string, string>): void {
    const options = [...parameters.keys()].filter((name) => name.startsWith(PROTOCOL_OPTION));
    if (minorVersion === 0 && options.length === 0) return;
    const { out } = this.#client;
    out
      .begin(Backend.NegotiateProtocolVersion)
      .int32(3 << 16)
      .int32(options.length);
    for (const name of options) out.string(name);
    out.end();
  }

  async #authenticate(user: string): Promise<LoginConfig> {
    const { out } = this.#client;
    const exchange = this.services.authenticator.begin(user);
    writeAuthentication(out, Authentication.Sasl, `${exchange.mechanisms.join('\0')}\0\0`);
    const first = await this.#receivePassword();
    writeAuthentication(
      out,
      Authentication.SaslContinue,
      exchange.challenge(first.string(UTF8), first.value()?.toString() ?? ''),
    );
    const { serverFinal, login } = await exchange.finish((await this.#receivePassword()).rest().toString());
    writeAuthentication(out, Authentication.SaslFinal, serverFinal);
    writeAuthentication(out, Authentication.Ok);
    return login;
  }

  async #start(identity: Identity, parameters: ReadonlyMap<string, string>): Promise<void> {
    const { services } = this;
    const choice = new TenantChoice(services, identity);
    const start = startupSettings(choice, parameters);
    const database = services.targets.databaseOf(choice.bySession(start.tracked));
    const reported = await database.probe.parameters(start.settings).catch((error: Error) => {
      // Only a complaint about the client's own settings is the client's business.
      if (error instanceof SqlError && ['22', '42', '0A'].includes(error.code.slice(0, 2))) throw error;
      services.log.error({ database: database.name, cause: error.message }, 'could not connect to the database');
      throw unreachable(database.name);
    });
    if (this.#over) return;
    const session = new Session(services, this.#client, start);
    this.#client.listener = session;
    this.#client.out.begin(Backend.BackendKeyData).int32(session.key.processId).int32(session.key.secret).end();
    session.ready('I', reported);
    services.metrics.login('accepted');
    services.log.debug({ login: identity.login.name }, 'accepted a login');
    session.pump();
  }

  async #receivePassword(): Promise<Reader> {
    const { inbox } = this.#client;
    return this.#receive(() => {
      if (!inbox.next(LOGIN_LIMITS)) return false;
      if (inbox.type === Frontend.Password) return true;
      throw new ProtocolError(`expected a password message, got message type ${inbox.type}`);
    });
  }

  async #receive(arrived: () => boolean): Promise<Reader> {
    const { inbox, out } = this.#client;
    out.flush();
    while (!this.#over && !arrived()) {
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
    }
    if (this.#over) throw new Error('the client left');
    const reader = new Reader(inbox.buffer, inbox.start, inbox.end);
    inbox.consume();
    return reader;
  }
}
