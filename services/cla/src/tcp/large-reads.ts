// Node.js reads a socket 64 KiB at a time, each into a new buffer. On a fast link, the calls cost
// more than the bytes.
import { connect, Socket, type OnReadOpts, type SocketConstructorOpts } from 'node:net';

/** A slab has room for a few reads like the largest of the last one, so a slow link holds little. */
const SLAB = { leastBytes: 64 * 1024, mostBytes: 2 * 1024 * 1024, reads: 4 };
const LEAST_ROOM_BYTES = 16 * 1024;

/** Reads one after another into slabs, and emits the bytes as `data`. They never change. */
function intoSlabs(socket: () => Socket): OnReadOpts {
  let room = Buffer.alloc(0);
  let largestBytes = 0;
  return {
    buffer() {
      if (room.length >= LEAST_ROOM_BYTES) return room;
      const bytes = Math.min(SLAB.mostBytes, Math.max(SLAB.leastBytes, SLAB.reads * largestBytes));
      largestBytes = 0;
      return (room = Buffer.allocUnsafeSlow(bytes));
    },
    callback(lengthBytes) {
      const bytes = room.subarray(0, lengthBytes);
      room = room.subarray(lengthBytes);
      largestBytes = Math.max(largestBytes, lengthBytes);
      socket().emit('data', bytes);
      return true;
    },
  };
}

/** Listen for `data` as soon as it has connected. */
export function connectWithLargeReads(host: string, port: number): Socket {
  const socket: Socket = connect({
    host,
    port,
    allowHalfOpen: true,
    onread: intoSlabs(() => socket),
  });
  return socket;
}

/**
 * Takes the place of a socket that a server has accepted with `pauseOnConnect`. A server cannot give
 * its sockets `onread`, so the connection's handle moves to a new one. Listen for `data` at once.
 */
export function withLargeReads(unread: Socket): Socket {
  const holder = unread as Socket & { _handle: unknown };
  const options = { handle: holder._handle, allowHalfOpen: true, onread: intoSlabs(() => socket) };
  holder._handle = null;
  unread.destroy();
  const socket: Socket = new Socket(options as SocketConstructorOpts);
  return socket;
}
