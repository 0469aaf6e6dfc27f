import { type CopyFilter, createCopyFilter } from '../../isolation/index.js';
import { Backend, Frontend } from '../../wire/message-types.js';
import type { Reader } from '../../wire/reader.js';
import { ProtocolError, SqlError } from '../../wire/sql-error.js';
import type { CopySink, Link } from './link.js';
import type { Owed } from './reply-queue.js';

/** A COPY FROM STDIN, from the server's CopyInResponse until the client's last message or an error. */
export class CopyStream implements CopySink {
  readonly #link: Link;
  readonly #entry: Owed;
  readonly #filter: CopyFilter;

  constructor(link: Link, entry: Owed, response: Reader) {
    this.#link = link;
    this.#entry = entry;
    const copy = entry.run?.plan.copyIn;
    if (!copy) throw new ProtocolError('a portal for COPY must be executed in the transaction state that bound it');
    const { out, encoding } = link.holder.recipient.client;
    this.#filter = createCopyFilter(copy, entry.run?.target.tenant?.id, encoding);
    const format = response.byte();
    const columns = response.uint16() - (copy.fillsTenant ? 1 : 0);
    out.begin(Backend.CopyInResponse).byte(format).int16(columns);
    for (let column = 0; column < columns; column += 1) out.int16(format);
    out.end();
  }

  handle(type: number, body: Reader): void {
    try {
      if (type === Frontend.CopyData) this.#send(this.#filter.push(body.rest()));
      else if (type === Frontend.CopyDone) this.#done();
      else if (type === Frontend.CopyFail) this.#end(type, body.rawString());
      else if (type !== Frontend.Sync && type !== Frontend.Flush) {
        throw new ProtocolError(`unexpected message type ${type} during COPY from stdin`);
      }
    } catch (error) {
      if (!(error instanceof SqlError) || error instanceof ProtocolError) throw error;
      this.fail(error);
    }
  }

  /** Postgres does not heed a cancel while it waits for data, so this is also how a COPY is stopped. */
  fail(error: SqlError): void {
    this.#entry.standsFor = error;
    this.#end(Frontend.CopyFail, 'the proxy ended it');
  }

  #done(): void {
    this.#send(this.#filter.end());
    this.#end(Frontend.CopyDone);
    this.#entry.afterCopy?.();
  }

  #send(data: Buffer): void {
    if (data.length > 0) this.#link.server.out.begin(Frontend.CopyData).bytes(data).end();
  }

  #end(type: number, reason?: string): void {
    const out = this.#link.server.out.begin(type);
    if (reason !== undefined) out.rawString(reason);
    out.end();
    this.#link.endCopy();
  }
}
