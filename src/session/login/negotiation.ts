import type { TLSSocket } from 'node:tls';
import { ALPN_PROTOCOL, type ServerCertificate } from '../../auth/server-certificate.js';
import { Backend } from '../../wire/message-types.js';
import type { Outbox } from '../../wire/outbox.js';
import { ProtocolError } from '../../wire/sql-error.js';
import { PROTOCOL_OPTION, readStartupPacket, type StartupPacket } from '../../wire/startup.js';
import type { Newcomer } from './newcomer.js';

/** What TLS adds to a login. */
export interface Encryption {
  readonly serverName: string | undefined;
  readonly channelBinding: Buffer | undefined;
}

export interface Opening {
  readonly packet: Exclude<StartupPacket, { kind: 'ssl' | 'gss' }>;
  readonly encryption: Encryption | undefined;
}

/** The first byte of a TLS handshake. No startup packet is long enough to begin with it. */
const TLS_HANDSHAKE = 0x16;
const VERSION_3_0 = 3 << 16;

/** Settles encryption, and reads the packet that says what the client wants. */
export async function negotiate(newcomer: Newcomer, certificate: ServerCertificate | undefined): Promise<Opening> {
  const { client } = newcomer;
  await newcomer.until(() => client.inbox.buffered > 0);
  const direct = certificate && client.inbox.unread[0] === TLS_HANDSHAKE;
  let encryption = direct ? await handshake(newcomer, certificate, 'direct') : undefined;
  const asked = new Set<string>();
  for (;;) {
    const packet = readStartupPacket(await newcomer.receiveStartup());
    if (packet.kind !== 'ssl' && packet.kind !== 'gss') return { packet, encryption };
    if (encryption || asked.has(packet.kind)) throw new ProtocolError('encryption was requested twice');
    asked.add(packet.kind);
    // Anyone on the path could have put them there.
    if (client.inbox.buffered > 0) throw new ProtocolError('received unencrypted data after a request for encryption');
    const accepted = packet.kind === 'ssl' && certificate;
    client.socket.write(accepted ? 'S' : 'N');
    if (accepted) encryption = await handshake(newcomer, accepted, 'requested');
  }
}

async function handshake(
  newcomer: Newcomer,
  certificate: ServerCertificate,
  how: 'direct' | 'requested',
): Promise<Encryption> {
  let done = false;
  const socket: TLSSocket & { servername?: string | false | null } = newcomer.client.encrypt((plain) =>
    certificate.accept(plain),
  );
  socket.once('secure', () => {
    done = true;
    newcomer.pump();
  });
  await newcomer.until(() => done);
  // Without it, a browser or another client of TLS could be steered into talking to the proxy.
  if (how === 'direct' && socket.alpnProtocol !== ALPN_PROTOCOL) {
    throw new ProtocolError(`a direct TLS connection must ask for the ALPN protocol "${ALPN_PROTOCOL}"`);
  }
  return { serverName: socket.servername || undefined, channelBinding: certificate.channelBinding };
}

/** Tells a client that asked for more that it gets 3.0, and no extension. */
export function offerVersion(out: Outbox, minorVersion: number, parameters: ReadonlyMap<string, string>): void {
  const options = [...parameters.keys()].filter((name) => name.startsWith(PROTOCOL_OPTION));
  if (minorVersion === 0 && options.length === 0) return;
  // The manual calls this field the minor version, but Postgres sends the whole one.
  out.begin(Backend.NegotiateProtocolVersion).int32(VERSION_3_0).int32(options.length);
  for (const name of options) out.string(name);
  out.end();
}
