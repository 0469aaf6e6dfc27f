import { stemOf, wrongPassword } from '../../auth/authenticator.js';
import type { Claims } from '../../auth/claims.js';
import type { LoginThrottle } from '../../auth/login-throttle.js';
import type { JwtConfig, LoginConfig } from '../../config/config.js';
import { writeAuthentication } from '../../wire/backend-messages.js';
import { UTF8 } from '../../wire/encoding.js';
import { isLoopback } from '../../wire/loopback.js';
import { Authentication } from '../../wire/message-types.js';
import { SqlError } from '../../wire/sql-error.js';
import type { Services } from '../services.js';
import type { Encryption } from './negotiation.js';
import type { Newcomer } from './newcomer.js';

/** What a client has proved. */
export interface Proof {
  readonly login: LoginConfig;
  readonly token?: { readonly tenant: string; readonly claims: Claims };
}

export interface Applicant {
  readonly newcomer: Newcomer;
  readonly user: string;
  readonly encryption: Encryption | undefined;
}

/** Asks for a password or a token, and checks it. */
export function checkCredentials(services: Services, throttle: LoginThrottle, applicant: Applicant): Promise<Proof> {
  const { login } = services.authenticator.resolve(applicant.user);
  const { address, over } = applicant.newcomer;
  const inTurn: InTurn = (check) => throttle.attempt(address, login?.name ?? stemOf(applicant.user), over, check);
  return login?.jwt ? checkToken(services, inTurn, applicant, login) : checkPassword(services, inTurn, applicant);
}

type InTurn = <T>(check: () => Promise<T>) => Promise<T>;

async function checkPassword(
  { authenticator }: Services,
  inTurn: InTurn,
  { newcomer, user, encryption }: Applicant,
): Promise<Proof> {
  const { out } = newcomer.client;
  const exchange = authenticator.begin(user, encryption?.channelBinding);
  writeAuthentication(out, Authentication.Sasl, `${exchange.mechanisms.join('\0')}\0\0`);
  const first = await newcomer.receivePassword();
  const challenge = exchange.challenge(first.string(UTF8), first.value()?.toString() ?? '');
  writeAuthentication(out, Authentication.SaslContinue, challenge);
  const clientFinal = (await newcomer.receivePassword()).rest().toString();
  const { serverFinal, login } = await inTurn(() => exchange.finish(clientFinal));
  writeAuthentication(out, Authentication.SaslFinal, serverFinal);
  return { login };
}

async function checkToken(
  { authenticator, log }: Services,
  inTurn: InTurn,
  { newcomer, user, encryption }: Applicant,
  login: LoginConfig & { jwt: JwtConfig },
): Promise<Proof> {
  const { address, client } = newcomer;
  // A balancer on another host may name a client on its own loopback.
  if (!encryption && ![address, client.socket.remoteAddress ?? ''].every(isLoopback)) {
    throw new SqlError('28000', 'a token is accepted only over TLS or loopback', {
      hint: "Connect with sslmode=verify-full, and set `tls` in the proxy's config.",
    });
  }
  writeAuthentication(client.out, Authentication.Cleartext);
  const token = (await newcomer.receivePassword()).string(UTF8);
  const verdict = await authenticator.verifyToken(login.jwt, token, log);
  if ('tenant' in verdict) return { login, token: verdict };
  log.info({ address, login: login.name, cause: verdict.cause }, 'refused a token');
  // Only failures wait. Signatures cannot be guessed, and one user's stale token must not hold up an app's others.
  return inTurn(() => Promise.reject(wrongPassword(user)));
}
