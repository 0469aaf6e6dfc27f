import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import copyStreams from 'pg-copy-streams';

/** Sends each chunk as one CopyData message, and gives the count of rows. */
export async function copyIn(client, sql: string, ...chunks: (string | Buffer)[]): Promise<number> {
  const stream = client.query(copyStreams.from(sql));
  await pipeline(Readable.from(chunks.map((chunk) => Buffer.from(chunk))), stream);
  return stream.rowCount;
}

export const copyOut = (client, sql: string): Promise<Buffer> => buffer(client.query(copyStreams.to(sql)));
