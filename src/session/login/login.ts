import type { Socket } from 'node:net';
import type { LoginThrottle } from '../../auth/login-throttle.js';
import type { PendingLogins } from '../../auth/pending-logins.js';
import type { ServerCertificate } from '../../auth/server-certificate.js';
import { TenantChoice } from '../../routing/tenant-choice.js';
import { writeAuthentication } from '../../wire/backend-messages.js';
import { Authentication, Backend } from '../../wire/message-types.js';
import { ProtocolError, SqlError } from '../../wire/sql-error.js';
import type { SessionStart } from '../client/conversation.js';
import type { Services } from '../services.js';
import type { Balancers } from './balancers.js';
import { checkCredentials } from './credentials.js';
import { asLoginError, identify } from './login-tenant.js';
import { negotiate, offerVersion } from './negotiation.js';
import { Newcomer } from './newcomer.js';
import { startupSettings } from './startup-settings.js';

/** What all the logins of one proxy share. */
export interface Entrance {
  /** Replacing it affects only new connections. */
  certificate: ServerCertificate | undefined;
  balancers: Balancers;
  readonly throttle: LoginThrottle;
  readonly pending: PendingLogins;
}

interface Attempt {
  /** The login that a connection asked for, if there is one. Any other name could be a mistyped password. */
  login?: string | undefined;
  stopClock(): void;
}

const tooSlow = () => new ProtocolError('the login did not finish in time', { hint: 'The limit is `timeouts.login`.' });

const tooMany = () =>
  new SqlError('53300', 'too many connections are logging in', { hint: 'The limit is `limits.pending_logins`.' });

/** Takes a new connection through startup and authentication, and hands it to a Session. */
export async function admit(services: Services, entrance: Entrance, socket: Socket): Promise<void> {
  const { config, log, metrics } = services;
  const newcomer = new Newcomer(socket, services.memory.newcomers);
  const limit = config.timeouts.login;
  const timer = Number.isFinite(limit) ? setTimeout(() => newcomer.end(tooSlow()), limit).unref() : undefined;
  const evict = () => newcomer.end(tooMany());
  entrance.pending.add(newcomer.address, evict);
  const attempt: Attempt = { stopClock: () => clearTimeout(timer) };
  try {
    const address = await entrance.balancers.findClient(newcomer).catch((error: Error) => {
      if (error instanceof SqlError) log.warn({ address: newcomer.address, cause: error.message }, 'bad PROXY header');
      throw error;
    });
    if (newcomer.over.aborted) return;
    entrance.pending.remove(newcomer.address, evict);
    newcomer.client.address = address;
    entrance.pending.add(address, evict);
    await logIn(services, entrance, newcomer, attempt);
  } catch (error) {
    if (newcomer.over.aborted) return;
    const { address } = newcomer;
    metrics.login('rejected');
    const code = error instanceof SqlError ? error.code : 'XX000';
    services.audit.record({ event: 'login', login: attempt.login, address, result: 'rejected', code });
    // The message could quote a user name, which is sometimes a mistyped password.
    if (error instanceof SqlError) log.info({ address, code: error.code }, 'rejected a login');
    else log.error({ address, err: error }, 'a login failed');
    newcomer.end(error instanceof SqlError ? error : new SqlError('XX000', 'internal error in the proxy'));
  } finally {
    clearTimeout(timer);
    newcomer.release();
    entrance.pending.remove(newcomer.address, evict);
  }
}

async function logIn(
  services: Services,
  { certificate, throttle }: Entrance,
  newcomer: Newcomer,
  attempt: Attempt,
): Promise<void> {
  const { packet, encryption } = await negotiate(newcomer, certificate);
  // Even where TLS is required: most drivers cancel in plain text.
  if (packet.kind === 'cancel') {
    if (packet.key) await services.sessions.cancel(packet.key);
    newcomer.end();
    return;
  }
  if (certificate?.required && !encryption) {
    throw new SqlError('28000', 'the proxy accepts only connections over TLS', {
      detail: '`tls.require` is set.',
      hint: 'Connect with sslmode=require or stricter.',
    });
  }
  const { parameters } = packet;
  offerVersion(newcomer.client.out, packet.minorVersion, parameters);
  const user = parameters.get('user');
  if (!user) throw new SqlError('28000', 'no user name specified in startup packet');
  attempt.login = services.authenticator.resolve(user).login?.name;
  if (!['false', 'off', 'no', '0', undefined].includes(parameters.get('replication'))) {
    throw new SqlError('0A000', 'replication connections are not supported', {
      detail: "The stream holds every tenant's changes.",
      hint: 'Connect to Postgres directly.',
    });
  }
  const proof = await checkCredentials(services, throttle, { newcomer, user, encryption });
  writeAuthentication(newcomer.client.out, Authentication.Ok);
  const names = {
    user: services.authenticator.resolve(user).tenant,
    database: parameters.get('database'),
    host: encryption?.serverName,
  };
  const settle = async () =>
    startupSettings(new TenantChoice(services, await identify(services, proof, names)), parameters);
  const start = await settle().catch(async (error: unknown) => {
    // Its tenant may have been created or resumed a moment ago.
    if (!(error instanceof SqlError && error.code === '28000')) throw error;
    await services.tenants.refresh();
    return settle();
  });
  // It may have to wait for the end of the pause.
  if (services.databases.endOfPause(start.choice.bySession(start.tracked))) attempt.stopClock();
  await startSession(services, newcomer, start);
}

async function startSession(
  services: Services,
  { client, over, address }: Newcomer,
  start: SessionStart,
): Promise<void> {
  const tenant = start.choice.bySession(start.tracked);
  const reported = await services.databases.parametersFor(tenant, start.settings);
  if (over.aborted) return;
  const login = start.choice.identity.login.name;
  // Until it has a session, nothing tells it that its login has changed.
  const revoked = start.choice.renew(services.tenants.logins.get(login));
  if (revoked) throw asLoginError(revoked);
  const { session, key } = services.sessions.open(services, client, start);
  client.listener = session;
  client.readFaster();
  client.out.begin(Backend.BackendKeyData).int32(key.processId).int32(key.secret).end();
  services.metrics.login('accepted');
  services.audit.record({ event: 'login', login, tenant: tenant?.name, address, result: 'accepted' });
  session.start(reported);
}
