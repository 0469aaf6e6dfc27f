import { writeSync } from 'node:fs';
import net from 'node:net';

// Node's streams cost more than the rest of a statement's work in the proxy. These two short cuts reach for a socket's
// handle, which Node does not document, so each leaves things as they were if the handle is not as expected.

export type Receiver = (buffer: Buffer, length: number) => void;

interface WithHandle {
  _handle?: { readonly fd?: number; readonly useUserBuffer?: unknown } | null;
}

// Every reader copies what it keeps before it returns, so all sockets can read into one buffer.
const readBuffer = Buffer.allocUnsafeSlow(64 * 1024);

/** For a socket's `onread` option. */
export function readInto(receive: Receiver): net.OnReadOpts {
  const callback = (length: number) => {
    receive(readBuffer, length);
    return true;
  };
  return { buffer: readBuffer, callback };
}

/** Moves a quiet, plain connection to a new socket that reads with `onread`, which an accepted socket cannot ask for. */
export function reopenWithReceiver(socket: net.Socket, receive: Receiver): net.Socket | undefined {
  const handle = (socket as WithHandle)._handle;
  const isQuiet =
    socket.writable && socket.readable && socket.writableLength + socket.readableLength === 0 && !socket.isPaused();
  if (!isQuiet || 'encrypted' in socket || typeof handle?.useUserBuffer !== 'function') return undefined;
  (socket as WithHandle)._handle = null;
  socket.destroy();
  return new net.Socket({
    handle,
    readable: true,
    writable: true,
    onread: readInto(receive),
  } as net.SocketConstructorOpts);
}

/** Hands the kernel what it will take at once, and returns how much that was. The stream must carry the rest. */
export function writeNow(socket: net.Socket, bytes: Buffer, length: number): number {
  if (socket.writableLength > 0 || !socket.writable || 'encrypted' in socket) return 0;
  // Read afresh each time: a closed socket has no handle, and its number may be another client's by now.
  const fd = (socket as WithHandle)._handle?.fd ?? -1;
  try {
    return fd < 0 ? 0 : writeSync(fd, bytes, 0, length);
  } catch {
    // The stream meets the same condition, and waits or reports it.
    return 0;
  }
}
