import pg from 'pg';
import { serialize } from 'pg-protocol';
import { Parser } from 'pg-protocol/dist/parser.js';

const FIRST_USER_OID = 16384;
const PATIENCE_MS = 60_000;

const newReply = () => ({ columns: [], parameters: [], rows: [], tags: [], notices: [] });
/** Each database gives its own types different oids. */
const typeOf = (oid) => Math.min(oid, FIRST_USER_OID);
/** Only an error that Postgres raised names a routine. */
const reportOf = ({ code, message, detail, hint, where, position, routine }) => ({
  code,
  message,
  detail,
  hint,
  where,
  position,
  routine,
});

/** Sends raw messages, and gathers what comes back up to each ReadyForQuery. */
export class Connection {
  #socket;
  #reply = newReply();
  #waiting = [];

  static async open(url) {
    const client = new pg.Client({ connectionString: url, ssl: false });
    await client.on('error', () => {}).connect();
    return new Connection(client.connection.stream);
  }

  constructor(socket) {
    const parser = new Parser();
    this.#socket = socket.removeAllListeners('data').setTimeout(PATIENCE_MS);
    socket.on('data', (chunk) => parser.parse(chunk, (message) => this.#take(message)));
    socket.on('timeout', () => this.#waiting.length > 0 && socket.destroy());
    socket.on('close', () => {
      while (this.#waiting.length > 0) this.#waiting.shift()(this.#lost());
    });
  }

  #lost() {
    return { ...newReply(), error: { code: 'lost', message: this.#reply.error?.message ?? 'no reply came' } };
  }

  #take(message) {
    const reply = this.#reply;
    switch (message.name) {
      case 'dataRow':
        return reply.rows.push(JSON.stringify(message.fields));
      case 'copyData':
        return reply.rows.push(message.chunk.toString());
      case 'copyInResponse':
      case 'copyOutResponse':
        return reply.columns.push(`${message.columnTypes.length} copied`);
      case 'rowDescription':
        return reply.columns.push(...message.fields.map(({ name, dataTypeID }) => `${name}:${typeOf(dataTypeID)}`));
      case 'parameterDescription':
        return reply.parameters.push(...message.dataTypeIDs.map(typeOf));
      case 'commandComplete':
        return reply.tags.push(message.text);
      case 'notice':
        return reply.notices.push(reportOf(message));
      case 'error':
        return Object.assign(reply, { error: reportOf(message) });
      case 'readyForQuery':
        this.#reply = newReply();
        return this.#waiting.shift()({ ...reply, rows: reply.rows.sort(), status: message.status });
    }
  }

  /** `bytes` end in one Query or Sync. */
  exchange(bytes) {
    if (this.#socket.destroyed) return Promise.resolve(this.#lost());
    this.#socket.write(bytes);
    return new Promise((resolve) => this.#waiting.push(resolve));
  }

  query(sql) {
    return this.exchange(serialize.query(sql));
  }

  /** For the fuzzer's own SQL or messages, which have to work. */
  async must(sql) {
    const reply = await (Buffer.isBuffer(sql) ? this.exchange(sql) : this.query(sql));
    if (reply.error) throw new Error(`${reply.error.message}, in: ${sql}`);
    return reply;
  }

  close() {
    this.#socket.end(serialize.end());
  }
}
