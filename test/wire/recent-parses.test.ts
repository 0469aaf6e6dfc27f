import fc from 'fast-check';
import { expect, test } from 'vitest';
import { findEncoding, UTF8 } from '../../src/wire/encoding.js';
import { recallParse } from '../../src/wire/recent-parses.js';
import { parse } from '../support/wire-client.js';

const recall = (message, encoding = UTF8) => recallParse(message, 5, message.length, encoding);

test('each message is read as itself, whatever came before it', () => {
  const messages = fc.record({
    name: fc.constantFrom('', 'a'),
    sql: fc.string({ unit: fc.constantFrom('a', 'b', 'é'), maxLength: 8 }),
    types: fc.array(fc.constantFrom(0, 23), { maxLength: 2 }),
  });
  const readsAsItself = ({ name, sql, types }) => {
    for (let time = 0; time < 3; time += 1) expect(recall(parse(name, sql, types))).toEqual({ name, sql, types });
  };
  fc.assert(fc.property(messages, readsAsItself), { seed: 1, numRuns: 3000 });
});

test('a message that keeps coming is decoded no more, unless its encoding differs', () => {
  const [, second, third] = [1, 2, 3].map(() => recall(parse('', "SELECT 'é'")));
  expect(third).toBe(second);
  expect(recall(parse('', "SELECT 'é'"), findEncoding('LATIN1')).sql).toBe("SELECT 'Ã©'");
});
