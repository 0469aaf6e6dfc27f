import { BlockList, isIPv6 } from 'node:net';
import type { AddressRange } from '../../config/config.js';
import { beginsProxyHeader, PROXY_MARK_SIZE, readProxyHeader } from '../../wire/proxy-header.js';
import { ProtocolError } from '../../wire/sql-error.js';
import type { Newcomer } from './newcomer.js';

const familyOf = (address: string) => (isIPv6(address) ? 'ipv6' : 'ipv4');

/** The load balancers that are believed when they name a client. */
export class Balancers {
  readonly #listed = new BlockList();

  constructor(ranges: readonly AddressRange[] = []) {
    for (const { network, prefix } of ranges) this.#listed.addSubnet(network, prefix, familyOf(network));
  }

  /** Takes a balancer's header off the connection, and gives the client's address. */
  async findClient(newcomer: Newcomer): Promise<string> {
    const { inbox, address } = newcomer.client;
    await newcomer.until(() => inbox.buffered >= PROXY_MARK_SIZE);
    const isListed = this.#listed.check(address, familyOf(address));
    if (isListed !== beginsProxyHeader(inbox.unread)) {
      throw new ProtocolError(
        isListed
          ? `expected a PROXY header, as ${address} is listed in \`proxy_protocol\``
          : `a PROXY header came from ${address}, which is not listed in \`proxy_protocol\``,
      );
    }
    if (!isListed) return address;
    const { length, source = address } = await newcomer.until(() => readProxyHeader(inbox.unread));
    inbox.skip(length);
    return source;
  }
}
