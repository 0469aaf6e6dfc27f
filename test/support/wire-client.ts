import { once } from 'node:events';
import net from 'node:net';
import tls from 'node:tls';
import { serialize } from 'pg-protocol';
import { Parser } from 'pg-protocol/dist/parser.js';
import { ScramClient } from '../../src/wire/scram.js';
import { PASSWORD } from './proxy.js';

export const query = serialize.query;
export const sync = serialize.sync();
export const flush = serialize.flush();
export const parse = (name, text, types = []) => serialize.parse({ name, text, types });
export const bind = (statement = '', values = [], portal = '') => serialize.bind({ statement, values, portal });
export const execute = (portal = '', rows = 0) => serialize.execute({ portal, rows });
export const describeStatement = (name = '') => serialize.describe({ type: 'S', name });
export const describePortal = (name = '') => serialize.describe({ type: 'P', name });
export const closeStatement = (name = '') => serialize.close({ type: 'S', name });
export const closePortal = (name = '') => serialize.close({ type: 'P', name });
export const oneShot = (text, values = []) =>
  Buffer.concat([parse('', text), bind('', values), describePortal(), execute()]);

export function startupPacket(parameters, version = 3 << 16) {
  const packet = Buffer.from(`........${Object.entries(parameters).flat().join('\0')}\0\0`);
  packet.writeInt32BE(packet.length);
  packet.writeInt32BE(version, 4);
  return packet;
}

/** One line for each message, holding what a client can rely on. */
function summarize(message) {
  switch (message.name) {
    case 'dataRow':
      return `row ${message.fields.join('|')}`;
    case 'rowDescription':
      return `columns ${message.fields.map((field) => `${field.name}:${field.dataTypeID}`).join('|')}`;
    case 'parameterDescription':
      return `parameters ${message.dataTypeIDs.join('|')}`;
    case 'commandComplete':
      return message.text;
    case 'error':
    case 'notice':
      return `${message.severity} ${message.code}`;
    case 'readyForQuery':
      return `ready ${message.status}`;
    case 'parameterStatus':
      return `status ${message.parameterName}=${message.parameterValue}`;
    case 'notification':
      return `notification ${message.channel} ${message.payload}`;
    case 'copyData':
      return `data ${message.chunk}`;
    default:
      return message.name;
  }
}

/** A client that sends exactly the messages that a test gives it. */
export class WireClient {
  parameters = new Map();
  received: Buffer[] = [];
  key;
  lastError;
  #messages = [];
  #wake = () => {};

  constructor(readonly socket: net.Socket) {
    const parser = new Parser();
    socket.on('data', (chunk) => {
      this.received.push(chunk);
      parser.parse(chunk, (message) => this.#messages.push(message));
      this.#wake();
    });
    socket.on('close', () => this.#wake()).on('error', () => {});
  }

  static open(port) {
    return new WireClient(net.connect({ port, host: '127.0.0.1', noDelay: true }));
  }

  /** Direct TLS, with no SSLRequest first. `options` are those of `tls.connect`. */
  static openTls(port, options) {
    const address = { port, host: '127.0.0.1', servername: 'localhost' };
    return new WireClient(tls.connect({ ...address, ALPNProtocols: ['postgresql'], ...options }));
  }

  static connect(port, user, parameters = {}) {
    return WireClient.open(port).startAs(user, parameters);
  }

  static direct({ url, name }, parameters = {}) {
    const { port, username, password } = new URL(url);
    return WireClient.connect(Number(port), username, {
      password: decodeURIComponent(password),
      database: name,
      ...parameters,
    });
  }

  async startAs(user, { password = PASSWORD, ...parameters } = {}) {
    this.send(startupPacket({ user, ...parameters }));
    await this.logIn(password);
    return this;
  }

  async logIn(password = PASSWORD) {
    const scram = new ScramClient(password);
    for (let message = await this.next(); message.name !== 'readyForQuery'; message = await this.next()) {
      if (message.name === 'error') throw message;
      if (message.name === 'closed') throw new Error('the connection was closed');
      if (message.name === 'backendKeyData') this.key = message;
      if (message.name === 'authenticationCleartextPassword') this.send(serialize.password(password));
      if (message.name === 'authenticationSASL')
        this.send(serialize.sendSASLInitialResponseMessage(scram.mechanism, scram.first()));
      if (message.name === 'authenticationSASLContinue')
        this.send(serialize.sendSCRAMClientFinalMessage(await scram.final(message.data)));
    }
  }

  send(...messages) {
    this.socket.write(Buffer.concat(messages));
  }

  async next() {
    while (this.#messages.length === 0) {
      if (this.socket.destroyed) return { name: 'closed' };
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
    }
    const message = this.#messages.shift();
    if (message.name === 'parameterStatus') this.parameters.set(message.parameterName, message.parameterValue);
    if (message.name === 'error') this.lastError = message;
    return message;
  }

  /** Reads up to the first line that starts with `last`, or to the end of the connection. */
  async read(last = 'ready') {
    const lines: string[] = [];
    do lines.push(summarize(await this.next()));
    while (!lines.at(-1).startsWith(last) && lines.at(-1) !== 'closed');
    return lines;
  }

  exchange(...messages) {
    this.send(...messages);
    return this.read();
  }

  /** The first row of a Query as `a|b`, or its error as `ERROR code`. */
  async ask(sql) {
    const lines = await this.exchange(query(sql));
    return lines.find((line) => /^(ERROR|FATAL)/.test(line)) ?? lines.find((line) => line.startsWith('row '))?.slice(4);
  }

  async cancel(secret = this.key.secretKey) {
    const socket = net.connect(this.socket.remotePort, '127.0.0.1').resume();
    socket.write(serialize.cancel(this.key.processID, secret));
    await once(socket, 'close');
  }

  end() {
    this.socket.destroy();
  }
}
