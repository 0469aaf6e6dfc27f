import { startScratchPostgres } from '../../src/demo/scratch-postgres.js';

export default async function (project) {
  const { stop, ...postgres } = await startScratchPostgres({ max_connections: 300 });
  project.provide('postgres', postgres);
  return stop;
}
