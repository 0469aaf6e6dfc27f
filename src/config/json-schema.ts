import { z } from 'zod';
import { DESCRIPTIONS } from './descriptions.js';
import { settingsSchema } from './schema.js';
import { scalar } from './shapes.js';

type JsonSchema = Record<string, unknown>;

const SCALAR = { type: ['string', 'number', 'boolean'] };
const VARIABLE = { type: 'string', pattern: '\\$\\{\\w+\\}' };

/**
 * For editors. zod's own export cannot show maps, nor that a word may be a boolean or a variable, and that any key
 * may be left empty. Ranges, and what one key needs of another, are left to `partywall check`.
 */
export const configJsonSchema = (): JsonSchema => ({
  $schema: 'http://json-schema.org/draft-07/schema#',
  title: 'partywall config',
  ...convert(settingsSchema, []),
});

function convert(schema: z.core.$ZodType, path: readonly string[]): JsonSchema {
  const words = z.globalRegistry.get(schema)?.enum as string[] | undefined;
  if (words) return { anyOf: [{ enum: [...new Set([...words.map(asYaml), ...words])] }, VARIABLE] };
  if (schema instanceof z.ZodOptional) return convert(schema.unwrap(), path);
  if (schema instanceof z.ZodPrefault) {
    const value = schema.def.defaultValue;
    return { ...convert(schema.unwrap(), path), default: asYaml(value) };
  }
  if (schema instanceof z.ZodPipe) {
    if (schema.in === scalar.in) return SCALAR;
    return convert(schema.in instanceof z.ZodTransform ? schema.out : schema.in, path);
  }
  if (schema instanceof z.ZodUnion) return { anyOf: schema.options.map((option) => convert(option, path)) };
  if (schema instanceof z.ZodArray) return { type: 'array', items: convert(schema.element, path) };
  if (schema instanceof z.ZodMap) {
    return { type: 'object', additionalProperties: convert(schema.valueType, [...path, '*']) };
  }
  if (schema instanceof z.ZodObject) return convertSection(schema, path);
  throw new Error(`${path.join('.')} has no form in JSON Schema`);
}

function convertSection({ shape }: z.ZodObject, path: readonly string[]): JsonSchema {
  const required = Object.keys(shape).filter((key) => !shape[key].safeParse(undefined).success);
  const properties = Object.keys(shape).map((key) => {
    const converted = convert(shape[key], [...path, key]);
    const description = DESCRIPTIONS[[...path, key].join('.').replace(/^tenants\.\*\.(?=\w+\.)/, '')];
    return [key, { description, ...(required.includes(key) ? converted : orEmpty(converted)) }];
  });
  const section = { type: 'object', properties: Object.fromEntries(properties), additionalProperties: false };
  return required.length > 0 ? { ...section, required } : orEmpty(section);
}

function orEmpty(schema: JsonSchema): JsonSchema {
  if (Array.isArray(schema.anyOf)) return { ...schema, anyOf: [...schema.anyOf, { type: 'null' }] };
  return { ...schema, type: [...new Set([schema.type, 'null'].flat())] };
}

const asYaml = (value: unknown) => (value === 'true' || value === 'false' ? value === 'true' : value);
