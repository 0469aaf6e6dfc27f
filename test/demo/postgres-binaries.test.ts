import { chmodSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { delimiter, join, relative } from 'node:path';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { installedPostgres, usualFolders } from '../../src/demo/installed-postgres.js';
import { postgresAccount } from '../../src/demo/postgres-account.js';
import { postgresBinaries } from '../../src/demo/postgres-binaries.js';
import { scratchFolder } from '../support/cli.js';

beforeEach(() => void vi.stubEnv('PG_BIN', ''));
afterEach(() => vi.unstubAllEnvs());

function writeProgram(bin, tool, script) {
  writeFileSync(join(bin, tool), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
}

/** A folder of programs that only tell their version. */
function server(version, bin = scratchFolder()) {
  mkdirSync(bin, { recursive: true });
  for (const tool of ['initdb', 'postgres', 'pg_ctl'])
    writeProgram(bin, tool, `echo '${tool} (PostgreSQL) ${version}'`);
  return bin;
}

function debianRoot(...versions) {
  const root = scratchFolder();
  for (const version of versions) server(`${version}.2 (Debian ${version}.2-1)`, join(root, version, 'bin'));
  return root;
}

function choose(path, root = '/no/such/folder') {
  vi.stubEnv('PATH', path.join(delimiter));
  return postgresBinaries({}, scratchFolder(), usualFolders(root));
}

test('PG_BIN comes before an installed server', () => {
  const named = server('14.1');
  vi.stubEnv('PG_BIN', named);
  expect(choose([server('18.1')], debianRoot('18'))).toBe(named);
});

test('a wrong PG_BIN is an error, even with a server installed', () => {
  vi.stubEnv('PG_BIN', scratchFolder());
  expect(() => choose([server('18.1')])).toThrow(/PG_BIN is .* cannot run/);
});

test.each(['14.0', '19beta1'])("the first server on PATH, %s, comes before a later one and Debian's", (version) => {
  const first = server(version);
  expect(choose([scratchFolder(), '/no/such/folder', first, server('18.1')], debianRoot('18'))).toBe(first);
});

test("the newest of Debian's that has a server comes next", () => {
  const root = debianRoot('9', '14', '16', '17');
  rmSync(join(root, '17/bin/postgres'));
  expect(choose([server('13.9')], root)).toBe(join(root, '16/bin'));
});

test.each([
  ['is too old', (bin) => server('13.20', bin)],
  ['has an old two-part version', (bin) => server('9.6.24', bin)],
  ['has no postgres', (bin) => rmSync(join(bin, 'postgres'))],
  ['has no initdb', (bin) => rmSync(join(bin, 'initdb'))],
  ['has no pg_ctl', (bin) => rmSync(join(bin, 'pg_ctl'))],
  ['mixes versions', (bin) => writeProgram(bin, 'initdb', "echo 'initdb (PostgreSQL) 15.1'")],
  ['fails to run', (bin) => writeProgram(bin, 'postgres', "echo 'postgres (PostgreSQL) 16.1'; exit 127")],
  ['is some other program', (bin) => writeProgram(bin, 'postgres', 'echo hello')],
])('an install that %s is passed over', (_, spoil) => {
  const bin = server('16.1');
  spoil(bin);
  expect(installedPostgres({}, [bin])).toBeUndefined();
});

test('a relative entry of PATH is passed over', () => {
  const absolute = server('15.1');
  expect(choose(['', relative('.', server('16.1')), absolute])).toBe(absolute);
});

test.runIf(process.getuid?.() === 0)('root passes over a server that "nobody" cannot reach', () => {
  vi.stubEnv('TMPDIR', '/tmp');
  const [closed, open] = [server('17.1'), server('16.1')];
  for (const entry of ['.', 'initdb', 'postgres', 'pg_ctl']) chmodSync(join(open, entry), 0o755);
  expect(installedPostgres(postgresAccount(), [closed, open])).toBe(open);
});
