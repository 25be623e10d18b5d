// The least of TCPCL version 3 (RFC 7242) that plays a neighbour. It shares no code with the node.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';

function sdnv(value) {
  const bytes = [value & 0x7f];
  while ((value >>>= 7) > 0) bytes.unshift((value & 0x7f) | 0x80);
  return Buffer.from(bytes);
}

/** Returns the SDNV-counted bytes at `at` and where they end, or undefined if more must come. */
function counted(buffer, at) {
  let length = 0;
  do {
    if (at >= buffer.length) return undefined;
    length = length * 128 + (buffer[at] & 0x7f);
  } while (buffer[at++] & 0x80);
  return { length, start: at, end: at + length };
}

function session(socket, eid, onBundle) {
  socket.write(
    Buffer.concat([Buffer.from('dtn!\x03\x01\0\0', 'latin1'), sdnv(eid.length), Buffer.from(eid)]),
  );
  socket.on('error', () => undefined);
  let buffer = Buffer.alloc(0);
  let greeted = false;
  const segments = [];
  socket.on('data', (chunk) => {
    buffer = Buffer.concat([buffer, chunk]);
    while (buffer.length > 0) {
      const type = greeted ? buffer[0] >> 4 : 0;
      const field = type > 2 ? { end: 1 } : counted(buffer, greeted ? 1 : 8);
      const end = type === 2 ? field?.start : field?.end;
      if (end === undefined || end > buffer.length) return;
      if (type === 1) {
        segments.push(buffer.subarray(field.start, end));
        socket.write(Buffer.concat([Buffer.of(0x20), sdnv(Buffer.concat(segments).length)]));
        if (buffer[0] & 1) onBundle(Buffer.concat(segments.splice(0)));
      }
      greeted = true;
      buffer = buffer.subarray(end);
    }
  });
}

export async function listenAs(eid) {
  const bundles = [];
  const sockets = [];
  const server = createServer((socket) => {
    sockets.push(socket);
    session(socket, eid, (bundle) => bundles.push(bundle));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const close = () => (server.close(), sockets.forEach((socket) => socket.destroy()));
  return { url: `tcpclv3://127.0.0.1:${server.address().port}`, bundles, close };
}

export async function dialAs(eid, url) {
  const socket = connect(Number(new URL(url).port), '127.0.0.1');
  await once(socket, 'connect');
  session(socket, eid, () => undefined);
  return {
    send: (bundle) =>
      void socket.write(Buffer.concat([Buffer.of(0x13), sdnv(bundle.length), bundle])),
    close: () => socket.destroy(),
  };
}
