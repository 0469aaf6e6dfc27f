import { type Command, InvalidArgumentError } from 'commander';
import { commandGroup } from './command-group.js';

const list = (text: string, earlier: string[] = []) => [...earlier, ...text.split(',').map((item) => item.trim())];

function attribute(text: string, earlier: object = {}): object {
  const at = text.indexOf('=');
  if (at < 1) throw new InvalidArgumentError('It must be NAME=VALUE.');
  const [name, value] = [text.slice(0, at), text.slice(at + 1)];
  const before = Object.getOwnPropertyDescriptor(earlier, name)?.value;
  return { ...earlier, [name]: before === undefined ? value : [before, value].flat() };
}

/** The keys that suit a login of one tenant. */
export const withLoginFlags = (command: Command): Command =>
  command
    .option('--ddl', "the login may run DDL on what is the tenant's own")
    .option('--as-public', "for the login, the catalogs call a schema tenant's schema public")
    .option('--role <name>', "the login's role, a name under `roles`")
    .option('--attribute <name=value>', "a value for the role's conditions; repeat a name for a list", attribute)
    .option('--replica-reads <lag>', 'fresh, or the lag that the login accepts');

export function registerLogin(program: Command, file: () => string): void {
  const { command, change } = commandGroup(
    program,
    'login',
    'create, rotate and remove logins while the proxies serve',
  );
  const load = () => import('./login.js');

  withLoginFlags(change('create <name>', 'make a login in the registry, and print its password once'))
    .option('--tenant <name>', 'the one tenant that it is bound to')
    .option('--tenants <names>', 'the tenants that it may choose from: all, or a,b', list)
    .option('--choose-by <ways>', 'the ways in which it may choose, such as user,setting', list)
    .option('--manage-tenants', 'CREATE, ALTER and DROP SCHEMA act on tenants')
    .option('--cross-tenant', "it may read every tenant's shared rows")
    .action(async (name, options) => (await load()).create(file(), name, options));
  change('rotate <name>', 'give a login a new password, and print it once')
    .option('--grace <time>', 'how long the old password still works, such as 10min (default: not at all)')
    .action(async (name, options) => (await load()).rotate(file(), name, options));
  command('list', "list the config's logins and the registry's")
    .option('--tenant <name>', 'only those that may act for this tenant')
    .action(async (options) => (await load()).list(file(), options));
  change('drop <name>', "remove a login, and end its sessions' access").action(async (name, options) =>
    (await load()).drop(file(), name, options),
  );
}
