import type { Placement } from '../../tenants/placement.js';
import type { Location } from '../location.js';
import { databaseStorage } from './database.js';
import { rowStorage } from './row.js';
import { schemaStorage } from './schema.js';
import type { Storage } from './storage.js';

const KINDS: { readonly [Kind in Placement['kind']]: (at: Location<Kind>) => Storage } = {
  row: rowStorage,
  schema: schemaStorage,
  database: databaseStorage,
};

const ofKind = <Kind extends Placement['kind']>(kind: Kind, at: Location<Kind>): Storage => KINDS[kind](at);

export const storageOf = (at: Location): Storage => ofKind(at.kind, at);
