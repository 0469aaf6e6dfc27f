export { captureDatabase, captureStructure } from './capture.js';
export { diffStructures } from './diff.js';
export { databaseSql, type RebuildSql, structureSql } from './rebuild.js';
export * from './structure.js';
