import { createHash } from 'node:crypto';
import { TLSSocket } from 'node:tls';
import { serialize } from 'pg-protocol';
import { type Conversation, requireOwnSession } from '../catalog/pooler-check.js';
import { readDataRow, readFields } from '../wire/backend-messages.js';
import { serverEndPoint } from '../wire/channel-binding.js';
import type { Endpoint } from '../wire/endpoint.js';
import { writeQuery } from '../wire/frontend-messages.js';
import { connectToPrimary, NotPrimary } from '../wire/hosts.js';
import { Authentication, Backend, HEADER_SIZE } from '../wire/message-types.js';
import { Reader } from '../wire/reader.js';
import { PLUS, ScramClient } from '../wire/scram.js';
import { SqlError } from '../wire/sql-error.js';
import { CONNECT_TIMEOUT_MS } from '../wire/upstream.js';
import { ServerConnection, type ServerListener } from './server-connection.js';
import type { SettingValues } from './settings.js';

/** Given at startup, these outrank the role's and the database's defaults, and are what RESET returns to. */
const FIXED_PARAMETERS = { client_encoding: 'UTF8', standard_conforming_strings: 'on', application_name: 'partywall' };

/** Connects and logs in. Throws a SqlError with the server's code if the server says no. */
export function openServer(endpoint: Endpoint, settings: SettingValues): Promise<ServerConnection> {
  return connectToPrimary(endpoint.hosts, async (host, mustBePrimary) => {
    const server = await logIn(await ServerConnection.connect(endpoint, host), settings);
    if (!mustBePrimary || server.parameters.get('in_hot_standby') === 'off') return server;
    server.close();
    throw new NotPrimary();
  });
}

/** As `openServer`, for a connection that tenants will use. Throws `BehindPooler` if it has no session of its own. */
export async function openSession(endpoint: Endpoint, context: SettingValues): Promise<ServerConnection> {
  const server = await openServer(endpoint, context);
  try {
    const connect = () => openServer(endpoint, context).then(conversationOf);
    // A session-mode pooler may have dropped the startup parameters.
    if (await requireOwnSession(conversationOf(server), endpoint, server.host, connect)) server.context = context;
    return server;
  } catch (error) {
    server.close();
    throw error;
  }
}

const conversationOf = (server: ServerConnection): Conversation => ({
  processId: server.cancelKey.processId,
  close: () => server.close(),
  ask: (sql) =>
    withMailbox(server, async (mailbox) => {
      writeQuery(server.out, sql);
      server.out.flush();
      let value: string | undefined;
      for (let reply = await mailbox.next(); reply.type !== Backend.ReadyForQuery; reply = await mailbox.next())
        if (reply.type === Backend.DataRow) value ??= readDataRow(reply.reader)[0] ?? undefined;
      return value;
    }),
});

/** If the exchange fails or takes too long, the connection is closed. */
async function withMailbox<T>(server: ServerConnection, exchange: (mailbox: Mailbox) => Promise<T>): Promise<T> {
  const mailbox = new Mailbox();
  server.listener = mailbox;
  const timer = setTimeout(() => mailbox.lost(new Error('the server did not answer in time')), CONNECT_TIMEOUT_MS);
  try {
    return await exchange(mailbox);
  } catch (error) {
    server.close();
    throw error;
  } finally {
    server.listener = undefined;
    clearTimeout(timer);
  }
}

function logIn(server: ServerConnection, settings: SettingValues): Promise<ServerConnection> {
  const { endpoint } = server;
  return withMailbox(server, async (mailbox) => {
    const { user, database, options } = endpoint;
    const parameters = {
      ...(options && { options }),
      ...FIXED_PARAMETERS,
      ...Object.fromEntries(settings.values),
      user,
      database,
    };
    server.socket.write(startupPacket(parameters));
    await awaitReady(server, mailbox);
    return server;
  });
}

// pg-protocol's own startup message always ends with client_encoding=UTF8, which would override the caller's.
function startupPacket(parameters: Record<string, string>): Buffer {
  const body = Buffer.from(`${Object.entries(parameters).flat().join('\0')}\0\0`);
  const header = Buffer.from([0, 0, 0, 0, 0, 3, 0, 0]);
  header.writeInt32BE(header.length + body.length);
  return Buffer.concat([header, body]);
}

async function awaitReady(server: ServerConnection, mailbox: Mailbox): Promise<void> {
  for (;;) {
    const { type, reader } = await mailbox.next();
    if (type === Backend.ReadyForQuery) return;
    if (type === Backend.Authentication) await authenticate(server, reader, mailbox);
    if (type === Backend.BackendKeyData) server.cancelKey = { processId: reader.int32(), secret: reader.int32() };
  }
}

const md5 = (...parts: (string | Buffer)[]) =>
  parts.reduce((hash, part) => hash.update(part), createHash('md5')).digest('hex');

async function authenticate({ socket, endpoint }: ServerConnection, request: Reader, mailbox: Mailbox): Promise<void> {
  const method = request.int32();
  if (method === Authentication.Ok) return;
  const { password, user } = endpoint;
  if (password === undefined) throw new Error('the server asks for a password, and the URL has none');
  if (method === Authentication.Cleartext) socket.write(serialize.password(password));
  else if (method === Authentication.Md5)
    socket.write(serialize.password(`md5${md5(md5(password, user), request.rest())}`));
  else if (method === Authentication.Sasl) {
    const binds = endpoint.enableChannelBinding && request.rest().toString().split('\0').includes(PLUS);
    const certificate = binds && socket instanceof TLSSocket ? socket.getPeerCertificate().raw : undefined;
    const scram = new ScramClient(password, certificate && serverEndPoint(certificate));
    socket.write(serialize.sendSASLInitialResponseMessage(scram.mechanism, scram.first()));
    socket.write(
      serialize.sendSCRAMClientFinalMessage(await scram.final(await mailbox.sasl(Authentication.SaslContinue))),
    );
    scram.verify(await mailbox.sasl(Authentication.SaslFinal));
  } else throw new Error(`the server asks for authentication method ${method}; use scram-sha-256, md5 or password`);
}

/** Lets the login be written as a sequence of awaits. */
class Mailbox implements ServerListener {
  readonly streamsRows = false;
  readonly #messages: Buffer[] = [];
  #failure: unknown;
  #wake = () => {};

  async next(): Promise<{ type: number | undefined; reader: Reader }> {
    for (;;) {
      const message = this.#messages.shift();
      if (message) return open(message);
      if (this.#failure) throw this.#failure;
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
    }
  }

  async sasl(step: number): Promise<string> {
    const { type, reader } = await this.next();
    if (type !== Backend.Authentication || reader.int32() !== step) throw new Error('the server broke off SCRAM');
    return reader.rest().toString();
  }

  rows(): void {}

  message(buffer: Buffer, start: number, end: number): void {
    this.#messages.push(Buffer.from(buffer.subarray(start, end)));
  }

  progressed(): void {
    this.#wake();
  }

  lost(cause: unknown): void {
    this.#failure = cause;
    this.#wake();
  }
}

function open(message: Buffer): { type: number | undefined; reader: Reader } {
  const reader = new Reader(message, HEADER_SIZE, message.length);
  if (message[0] !== Backend.ErrorResponse) return { type: message[0], reader };
  const fields = readFields(reader);
  throw new SqlError(fields.get('C') ?? '08006', Buffer.from(fields.get('M') ?? '', 'latin1').toString());
}
