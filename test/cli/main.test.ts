import { expect, test } from 'vitest';
import { runCli } from '../support/cli.js';

test.each([
  [['--help'], 0],
  [['serve', '--help'], 0],
  [['--version'], 0],
  [[], 2],
  [['srve'], 2],
  [['check', '--nope'], 2],
  [['check', '--config'], 2],
  [['password', 'hunter2'], 2],
])('partywall %j exits %d', async (args, status) => expect((await runCli(args)).status).toBe(status));
