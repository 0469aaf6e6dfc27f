import { constants, X509Certificate } from 'node:crypto';
import type { Socket } from 'node:net';
import { createSecureContext, type SecureContext, TLSSocket } from 'node:tls';
import type { TlsConfig } from '../config/config.js';
import { serverEndPoint } from '../wire/channel-binding.js';

export const ALPN_PROTOCOL = 'postgresql';

/** What the proxy shows to clients. A connection keeps the one that it began with, and so the matching binding. */
export class ServerCertificate {
  readonly required: boolean;
  readonly channelBinding: Buffer | undefined;
  readonly #context: SecureContext;

  constructor({ cert, key, required }: TlsConfig) {
    this.required = required;
    this.channelBinding = serverEndPoint(new X509Certificate(cert).raw);
    const secureOptions = constants.SSL_OP_NO_RENEGOTIATION | constants.SSL_OP_NO_TICKET;
    this.#context = createSecureContext({ cert, key, minVersion: 'TLSv1.2', secureOptions });
  }

  /** Starts the handshake. The new socket emits `secure` when it is done. */
  accept(plain: Socket): TLSSocket {
    const socket = new TLSSocket(plain, {
      isServer: true,
      secureContext: this.#context,
      ALPNProtocols: [ALPN_PROTOCOL],
    });
    // Outside a tls.Server, a damaged record is told only by this event, and would leave the socket open.
    return socket.on('_tlsError', () => socket.destroy());
  }
}
