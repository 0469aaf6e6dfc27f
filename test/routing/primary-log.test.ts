import { expect, test } from 'vitest';
import { endOfLastRecord, parsePosition } from '../../src/routing/replicas/primary-log.js';

test.each([
  ['behind the header of a page', '1/3002018', '1/3002000'],
  ['behind the longer header of a segment', '1/3000028', '1/3000000'],
  ['behind the rest of a record that began on the page before', '1/3002028', '1/3002028'],
  ['within a page', 'FF/FFFFFFF8', 'FF/FFFFFFF8'],
])('a replica must reach the end of the last record when the next goes %s', (_, inserted, end) => {
  expect(endOfLastRecord(parsePosition(inserted), { page: 8192, segment: 2 ** 24 })).toBe(parsePosition(end));
});
