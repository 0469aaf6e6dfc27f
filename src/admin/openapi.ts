import { z } from 'zod';
import { ISOLATIONS } from '../config/config.js';
import type { AdminRoute } from './route.js';

export const TENANT = { $ref: '#/components/schemas/Tenant' };
export const LOGIN = { $ref: '#/components/schemas/Login' };

const TEXT = { type: 'string' };
const TEXT_OR_NULL = { type: ['string', 'null'] };

const object = (required: object, optional = {}) => ({
  type: 'object',
  required: Object.keys(required),
  properties: { ...required, ...optional },
});
const content = (schema: object, type = 'application/json') => ({ [type]: { schema } });

const SCHEMAS = {
  Tenant: object(
    {
      name: TEXT,
      id: TEXT_OR_NULL,
      isolation: { enum: ISOLATIONS },
      database: TEXT,
      schema: TEXT_OR_NULL,
      own_database: TEXT_OR_NULL,
      state: { enum: ['creating', 'active', 'suspended', 'moving', 'dropping'] },
      move: { ...object({ from: TEXT, to: TEXT }), type: ['object', 'null'] },
      configured: { type: 'boolean' },
      metadata: { type: 'object' },
    },
    { login: LOGIN },
  ),
  Login: object(
    {
      name: TEXT,
      tenant: TEXT_OR_NULL,
      tenants: { oneOf: [{ enum: ['all', null] }, { type: 'array', items: TEXT }] },
      settings: { type: ['object', 'null'] },
      configured: { type: 'boolean' },
      grace_until: TEXT_OR_NULL,
      problem: TEXT_OR_NULL,
    },
    { password: { ...TEXT, description: 'Only in the answer to the call that made it' } },
  ),
  Error: object({ error: object({ code: TEXT, message: TEXT }) }),
};

function describeRoute({ path, operation, summary, body, query = {}, success }: AdminRoute) {
  const answer = { description: 'Done', content: content(success.schema, success.type) };
  return {
    operationId: operation,
    summary,
    parameters: [
      ...(path.includes('{name}') ? [{ name: 'name', in: 'path', required: true, schema: TEXT }] : []),
      ...Object.entries(query).map(([name, description]) => ({ name, in: 'query', description, schema: TEXT })),
    ],
    ...(body && { requestBody: { required: !body.safeParse({}).success, content: content(z.toJSONSchema(body)) } }),
    responses: {
      ...('dry_run' in query && { 200: { ...answer, description: 'A dry run found no problem' } }),
      [success.status]: answer,
      default: {
        description: '400 bad input, 401 wrong token, 404 unknown name, 409 conflict, 413 too large, 503 try again',
        content: content({ $ref: '#/components/schemas/Error' }),
      },
    },
  };
}

export function describeApi(routes: readonly AdminRoute[]) {
  const paths: Record<string, object> = {};
  for (const route of routes)
    paths[route.path] = { ...paths[route.path], [route.method.toLowerCase()]: describeRoute(route) };
  return {
    openapi: '3.1.0',
    info: { title: 'partywall admin API', version: '1' },
    security: [{ adminToken: [] }],
    paths,
    components: { securitySchemes: { adminToken: { type: 'http', scheme: 'bearer' } }, schemas: SCHEMAS },
  };
}
