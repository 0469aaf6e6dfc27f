import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Inbox } from '../../src/wire/inbox.js';
import { ReplyFramer } from '../../src/wire/reply-framer.js';

function frame([type, body]) {
  const message = Buffer.concat([Buffer.from(`${type}....`), body]);
  message.writeInt32BE(body.length + 4, 1);
  return message;
}

const messages = (types) =>
  fc.array(fc.tuple(fc.constantFrom(...types), fc.uint8Array({ maxLength: 40 })).map(frame), { maxLength: 12 });
const cutSizes = fc.array(fc.integer({ min: 1, max: 30 }), { minLength: 1 });

function* cut(bytes, sizes) {
  for (let at = 0, turn = 0; at < bytes.length; turn += 1) {
    const size = sizes[turn % sizes.length];
    yield Buffer.from(bytes.subarray(at, at + size));
    at += size;
  }
}

test("a server's messages come out whole and its rows in order, wherever the reads end", () => {
  const property = fc.property(messages('DdCZ'), cutSizes, (sent, sizes) => {
    const output = [];
    const whole = [];
    let rowCount = 0;
    const sink = {
      streamsRows: true,
      rows(buffer, start, end, count) {
        output.push(Buffer.from(buffer.subarray(start, end)));
        rowCount += count;
      },
      message(buffer, start, end) {
        whole.push(Buffer.from(buffer.subarray(start, end)));
        output.push(whole.at(-1));
      },
    };
    const framer = new ReplyFramer();
    for (const chunk of cut(Buffer.concat(sent), sizes)) {
      framer.feed(chunk, chunk.length, sink);
      chunk.fill(0);
    }
    expect(Buffer.concat(output)).toEqual(Buffer.concat(sent));
    expect(whole).toEqual(sent.filter((message) => 'CZ'.includes(String.fromCharCode(message[0]))));
    expect(rowCount).toBe(sent.length - whole.length);
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});

test("a client's messages come out whole, and oversized SQL is dropped, wherever the reads end", () => {
  const limits = { statementSize: 20, messageSize: 100 };
  const property = fc.property(messages('QBS'), cutSizes, (sent, sizes) => {
    const inbox = new Inbox();
    const seen = [];
    for (const chunk of cut(Buffer.concat(sent), sizes)) {
      for (inbox.push(chunk); inbox.next(limits); inbox.consume()) {
        seen.push(inbox.oversized ? 'oversized' : Buffer.from(inbox.buffer.subarray(inbox.start - 5, inbox.end)));
      }
    }
    expect(seen).toEqual(sent.map((message) => (message[0] === 0x51 && message.length > 26 ? 'oversized' : message)));
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});
