import { type AdminRoute, HttpError, json } from './route.js';

const STATE = {
  type: 'object',
  required: ['name', 'paused'],
  properties: { name: { type: 'string' }, paused: { type: 'boolean' } },
};

const route = (verb: 'pause' | 'resume', summary: string): AdminRoute => ({
  method: 'POST',
  path: `/databases/{name}/${verb}`,
  operation: `${verb}Database`,
  summary,
  success: { status: 200, schema: STATE },
  staysInProxy: true,
  async answer({ config, name, pauses }) {
    if (!pauses || !config.databases.has(name))
      throw new HttpError(404, 'unknown', `there is no database "${name}" under databases`);
    await pauses[verb](name);
    return json(200, { name, paused: verb === 'pause' });
  },
});

export const DATABASE_ROUTES: readonly AdminRoute[] = [
  route('pause', "Have a database's clients wait, let open transactions finish, and disconnect from it"),
  route('resume', 'Connect to a paused database again, and let its clients go on'),
];
