import { createHash } from 'node:crypto';
import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { serialize } from 'pg-protocol';
import { serverEndPoint } from './channel-binding.js';
import type { Endpoint, Host } from './endpoint.js';
import { Authentication } from './message-types.js';
import { passwordFor } from './password-file.js';
import type { Reader } from './reader.js';
import { PLUS, ScramClient } from './scram.js';
import { DEFAULT_ITERATIONS } from './scram-keys.js';

export interface Challenger {
  readonly endpoint: Endpoint;
  readonly host: Host;
  readonly socket: Socket;
  /** The server's next message, which must be an authentication request. */
  nextRequest(): Promise<Reader>;
}

/** By their names in `require_auth`. */
const METHODS: Readonly<Record<number, string>> = {
  [Authentication.Ok]: 'none',
  [Authentication.Cleartext]: 'password',
  [Authentication.Md5]: 'md5',
  [Authentication.Sasl]: 'scram-sha-256',
};

const md5 = (...parts: (string | Buffer)[]) =>
  parts.reduce((hash, part) => hash.update(part), createHash('md5')).digest('hex');

/** Answers the server until it accepts the login. A request that the URL forbids gets no answer. */
export async function authenticate(server: Challenger): Promise<void> {
  const { endpoint, host, socket } = server;
  const request = await server.nextRequest();
  const code = request.int32();
  const method = METHODS[code];
  if (!method) throw new Error(`the server asks for authentication method ${code}; use scram-sha-256, md5 or password`);
  refuseWeakLogin(server, method);
  if (code === Authentication.Ok) return;
  if (code === Authentication.Sasl) await exchangeScram(server, request.rest().toString().split('\0'));
  else {
    const password = passwordFor(endpoint, host);
    const hashed = () => `md5${md5(md5(password, endpoint.user), request.rest())}`;
    socket.write(serialize.password(code === Authentication.Md5 ? hashed() : password));
  }
  await expect(server, Authentication.Ok);
}

function refuseWeakLogin({ endpoint: { authMethods, parameters }, socket }: Challenger, method: string): void {
  const chosen = `the server's authentication method is "${method}"`;
  if (!authMethods.includes(method)) throw new Error(`${chosen}, which require_auth does not allow`);
  if (parameters.channel_binding === 'require' && method !== 'scram-sha-256')
    throw new Error(`${chosen}, and channel_binding=require needs scram-sha-256`);
  // A server names its signature algorithms only when it asks for a certificate.
  if (parameters.sslcertmode === 'require' && !(socket instanceof TLSSocket && socket.getSharedSigalgs().length > 0))
    throw new Error('the server did not ask for a certificate, which sslcertmode requires');
}

async function exchangeScram(server: Challenger, mechanisms: string[]): Promise<void> {
  const { endpoint, host, socket } = server;
  const { channel_binding: wish } = endpoint.parameters;
  const wouldBind = wish !== 'disable' && socket instanceof TLSSocket;
  const offered = mechanisms.includes(PLUS);
  const binding = wouldBind && offered ? serverEndPoint(socket.getPeerCertificate().raw) : undefined;
  if (wish === 'require' && !binding)
    throw new Error('channel_binding=require needs TLS, and a server and certificate that support binding');
  const scram = new ScramClient(passwordFor(endpoint, host), binding, wouldBind && !offered);
  socket.write(serialize.sendSASLInitialResponseMessage(scram.mechanism, scram.first()));
  // A tenant's role can give itself a password that takes hours to derive.
  const maxIterations = endpoint.isTenant && DEFAULT_ITERATIONS;
  const final = await scram.final(await expect(server, Authentication.SaslContinue), maxIterations);
  socket.write(serialize.sendSCRAMClientFinalMessage(final));
  scram.verify(await expect(server, Authentication.SaslFinal));
}

async function expect(server: Challenger, step: number): Promise<string> {
  const request = await server.nextRequest();
  if (request.int32() !== step) throw new Error('the server broke off the authentication');
  return request.rest().toString();
}
