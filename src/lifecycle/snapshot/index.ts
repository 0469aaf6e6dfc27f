export { restoreSnapshot } from './restore.js';
export { readSnapshot } from './snapshot-file.js';
export { writeSnapshot } from './write.js';
