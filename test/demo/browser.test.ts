import { expect, test } from 'vitest';
import { opener } from '../../src/demo/browser.js';

test.each([
  ['linux', { DISPLAY: ':0' }, 'xdg-open'],
  ['linux', {}, undefined],
  ['darwin', {}, 'open'],
  ['darwin', { SSH_CONNECTION: 'yes' }, undefined],
  ['darwin', { BROWSER: 'none' }, undefined],
])('on %s with %j a link is opened by %s', (platform, env, command) =>
  expect(opener(platform, env)?.[0]).toBe(command),
);
