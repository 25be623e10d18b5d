// STCP is a length and a bundle, which makes it the simplest way to put bundles on a real link.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';

export function framed(bundle) {
  const length = Buffer.alloc(4);
  length.writeUInt32BE(bundle.length);
  return Buffer.concat([length, bundle]);
}

export function dial(url) {
  return connect(Number(new URL(url).port), '127.0.0.1').on('error', () => undefined);
}

export async function stcpSink(onBundle) {
  const sockets = new Set();
  const server = createServer((socket) => {
    let unread = Buffer.alloc(0);
    sockets.add(socket.on('error', () => undefined));
    socket.on('data', (bytes) => {
      unread = Buffer.concat([unread, bytes]);
      while (unread.length >= 4 && unread.length >= 4 + unread.readUInt32BE()) {
        const end = 4 + unread.readUInt32BE();
        if (end > 4) onBundle(unread.subarray(4, end));
        unread = unread.subarray(end);
      }
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    url: `stcp://127.0.0.1:${server.address().port}`,
    close() {
      sockets.forEach((socket) => socket.destroy());
      server.close();
    },
  };
}
