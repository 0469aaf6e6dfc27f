import { cpSync, existsSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { scratchFolder } from '../support/cli.js';
import { createDatabase } from '../support/postgres.js';
import { run } from './shell.js';

/** The working tree as a clone would have it: nothing installed, and nothing built. */
async function copyCheckout() {
  const folder = scratchFolder();
  const files = await run(['git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard'], '.');
  for (const file of files.split('\0').filter(existsSync)) cpSync(file, join(folder, file));
  return folder;
}

async function installInApp(source) {
  const app = scratchFolder();
  writeFileSync(join(app, 'package.json'), '{ "private": true, "type": "module" }');
  await run(['npm', 'install', '--no-audit', source], app);
  return app;
}

const runDemo = (app) => run([join(app, 'node_modules/.bin/partywall'), 'demo', '--once'], app);

test('the lockfile names no registry', () =>
  expect(readFileSync('package-lock.json', 'utf8')).not.toContain('"resolved"'));

test('installed from npm pack, the demo runs, and a strictly typed app can use the API', async () => {
  const checkout = await copyCheckout();
  symlinkSync(resolve('node_modules'), join(checkout, 'node_modules'));
  await run(['npm', 'pack'], checkout);
  const app = await installInApp(
    join(
      checkout,
      readdirSync(checkout).find((name) => name.endsWith('.tgz')),
    ),
  );
  const shipped = readdirSync(join(app, 'node_modules/partywall')).filter((name) => name !== 'node_modules');
  expect(shipped).toEqual(['LICENSE', 'README.md', 'config', 'dist', 'docs', 'package.json']);
  expect(await runDemo(app)).toContain('SELECT');

  const { url, drop } = await createDatabase();
  onTestFinished(drop);
  writeFileSync(
    join(app, 'app.ts'),
    `import { type Settings, startPartywall } from 'partywall';
    // @ts-expect-error
    const incomplete: Settings = { logins: {} };
    const logins = { app: { password: 'pw', tenants: 'all' } } as const;
    const proxy = await startPartywall({ databases: { main: { url: '${url}' } }, logins });
    console.log(proxy.connectionString('app'));
    await proxy.close();`,
  );
  await run([resolve('node_modules/.bin/tsc'), '--strict', '--module', 'nodenext', 'app.ts'], app);
  expect(await run(['node', 'app.js'], app)).toMatch(/^postgres:\/\/app:pw@127\.0\.0\.1:\d+\//);
});

test('installed from a git URL, the demo runs, and the embedded Postgres starts where no other is found', async () => {
  const checkout = await copyCheckout();
  const git = ['git', '-c', 'user.name=test', '-c', 'user.email=test@example.com', '-c', 'commit.gpgsign=false'];
  for (const step of [['init'], ['add', '.'], ['commit', '-m', 'Copy']]) await run([...git, ...step], checkout);
  const app = await installInApp(`git+file://${checkout}`);
  expect(await runDemo(app)).toContain('SELECT');

  const demo = './node_modules/partywall/dist/demo';
  writeFileSync(
    join(app, 'fallback.js'),
    `import { postgresAccount } from '${demo}/postgres-account.js';
    import { postgresBinaries } from '${demo}/postgres-binaries.js';
    import { createScratchDirectory } from '${demo}/scratch-directory.js';
    import { startScratchPostgres } from '${demo}/scratch-postgres.js';
    import { chmodSync } from 'node:fs';
    const account = postgresAccount();
    const { path } = createScratchDirectory(account);
    chmodSync(path, 0o755);
    process.env.PG_BIN = postgresBinaries(account, path, []);
    const { version, stop } = await startScratchPostgres();
    await stop();
    console.log(process.env.PG_BIN, version);`,
  );
  expect(await run(['node', 'fallback.js'], app, { PG_BIN: '' })).toMatch(/\/native\/bin \d{6}\n/);
});
