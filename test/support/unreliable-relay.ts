import { once } from 'node:events';
import net from 'node:net';
import { onTestFinished } from 'vitest';

/**
 * A loopback relay to `target`, which ends with the test. With `mode` set to `silent` it accepts connections and drops
 * their bytes. With `down` it hangs up on new ones.
 */
export async function openUnreliableRelay(target: string, mode: 'up' | 'silent' | 'down' = 'up') {
  const url = new URL(target);
  const upstreamPort = Number(url.port);
  const sockets = new Set<net.Socket>();
  const relay = { mode, url: '' };
  const server = net.createServer((near) => {
    if (relay.mode === 'down') return void near.destroy();
    const far = net.connect(upstreamPort, '127.0.0.1');
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from);
      from.on('data', (bytes) => relay.mode === 'silent' || to.write(bytes));
      from.on('error', () => {}).on('close', () => to.destroy());
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  url.port = server.address().port;
  relay.url = url.href;
  return relay;
}
