import type { Relation, RoutineName } from '../../catalog/catalog.js';
import { HARMLESS_MEMBERS } from './extensions-harmless.js';

const members = new Map(
  Object.entries(HARMLESS_MEMBERS).map(([extension, names]) => [extension, new Set(names.trim().split(/\s+/))]),
);

/** Names are spelled out, so a member that a newer version adds stays refused until it is listed. */
export const isHarmlessMember = ({ extension, name }: RoutineName): boolean =>
  extension !== undefined && members.get(extension)?.has(name) === true;

/** Any other is taken to be able to print an operand in an error. */
const QUIET_EXTENSIONS: readonly (string | undefined)[] = ['citext', 'hstore', 'ltree', 'intarray'];

/** Whether the extension's comparisons, and the casts that Postgres adds to them, never fail on a value. */
export const comparesQuietly = ({ extension }: RoutineName): boolean => QUIET_EXTENSIONS.includes(extension);

/** A table of reference data that an extension brings, which every tenant may read. */
export const isGlobalExtensionTable = ({ extension, name }: Pick<Relation, 'extension' | 'name'>): boolean =>
  extension === 'postgis' && name === 'spatial_ref_sys';
