import { expect, test } from 'vitest';
import { createLogger } from '../../src/telemetry/log.js';

function logged(fields, message) {
  const lines = [];
  createLogger('info', { write: (line) => lines.push(line) }).warn(fields, message);
  return lines.join('');
}

test('a line is JSON, whatever text it carries', () =>
  expect(JSON.parse(logged({ login: 'a\n"b' }, 'hello'))).toMatchObject({
    level: 'warn',
    login: 'a\n"b',
    msg: 'hello',
  }));

test.each([
  [{ login: { password: 'hunter2' } }, ''],
  [{ url: 'hunter2' }, ''],
  [{ err: Object.assign(new Error('lost'), { client: { options: { password: 'hunter2' } }, detail: 'hunter2' }) }, ''],
  [{ err: new Error('cannot reach postgres://owner:hunter2@db/shop') }, ''],
  [{}, 'cannot reach postgres://db/shop?user=owner&password=hunter2'],
])('secrets are left out of %j %s', (fields, message) => {
  expect(JSON.parse(logged(fields, message)).level).toBe('warn');
  expect(logged(fields, message)).not.toContain('hunter2');
});
