// A TCPCL version 4 neighbour written from RFC 9174, which shares no code with the product.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { waitFor } from '../harness/index.js';

const u64 = (value) => Buffer.from(value.toString(16).padStart(16, '0'), 'hex');

export const contact = (flags = 0) => Buffer.concat([Buffer.from('dtn!'), Buffer.of(4, flags)]);

export function init(id, transferMru = 2 ** 32, segmentMru = 2 ** 20) {
  const name = Buffer.concat([Buffer.of(0, id.length), Buffer.from(id), Buffer.alloc(4)]);
  return Buffer.concat([Buffer.of(7, 0, 0), u64(segmentMru), u64(transferMru), name]);
}

export function segment(id, data, flags = 3) {
  const items = Buffer.alloc(flags & 2 ? 4 : 0);
  return Buffer.concat([Buffer.of(1, flags), u64(id), items, u64(data.length), data]);
}

export class Peer {
  bundles = [];
  arrivedAtMs = [];
  acks = [];
  refusals = [];
  terminations = [];
  closed = false;
  /** Gives 'ack', 'ignore', or the code of a refusal. */
  respond = () => 'ack';
  #input = Buffer.alloc(0);
  #pieces = [];
  #next = 0;

  constructor(socket, id, { transferMru, segmentMru, greeted = false } = {}) {
    this.socket = socket;
    this.greeted = greeted;
    socket.on('error', () => undefined).on('close', () => (this.closed = true));
    socket.on('data', (chunk) => {
      this.#input = Buffer.concat([this.#input, chunk]);
      for (let length; (length = this.#read(this.#input));)
        this.#input = this.#input.subarray(length);
    });
    socket.write(
      Buffer.concat([greeted ? Buffer.alloc(0) : contact(), init(id, transferMru, segmentMru)]),
    );
  }

  send(...bundles) {
    this.socket.write(Buffer.concat(bundles.map((bytes) => segment(this.#next++, bytes))));
  }

  acked(count) {
    return waitFor(`${count} acknowledgements`, () => this.acks.length >= count);
  }

  received(count) {
    return waitFor(`${count} bundles`, () => this.bundles.length >= count && this.bundles);
  }

  gone() {
    return waitFor('the connection to close', () => this.closed);
  }

  /** Returns the length of the first message, if all of it is there. */
  #read(input) {
    const number = (at) => Number(input.readBigUInt64BE(at));
    const whole = (length, note) => (input.length < length ? 0 : (note(), length));
    if (!this.greeted) return whole(6, () => (this.greeted = true));
    switch (input[0]) {
      case 1: {
        if (input.length < 19) return 0;
        const lengthAt = input[1] & 2 ? 14 + input.readUInt32BE(10) : 10;
        if (input.length < lengthAt + 8) return 0;
        const end = lengthAt + 8 + number(lengthAt);
        return whole(end, () =>
          this.#segment(input[1], number(2), input.subarray(lengthAt + 8, end)),
        );
      }
      case 2:
        return whole(18, () =>
          this.acks.push({ flags: input[1], id: number(2), length: number(10) }),
        );
      case 3:
        return whole(10, () => this.refusals.push({ code: input[1], id: number(2) }));
      case 4:
        return 1;
      case 5:
        return whole(3, () => {
          this.terminations.push(input[2]);
          if (input[1] === 0) this.socket.write(Buffer.of(5, 1, input[2]));
        });
      case 7:
        return input.length < 21 ? 0 : whole(25 + input.readUInt16BE(19), () => undefined);
      default:
        return 0;
    }
  }

  #segment(flags, id, data) {
    this.#pieces = [...(flags & 2 ? [] : this.#pieces), data];
    const length = this.#pieces.reduce((sum, piece) => sum + piece.length, 0);
    const response = this.respond({ flags, id, length });
    if (response === 'ignore') return;
    if (response !== 'ack')
      return void this.socket.write(Buffer.concat([Buffer.of(3, response), u64(id)]));
    this.socket.write(Buffer.concat([Buffer.of(2, flags), u64(id), u64(length)]));
    if (!(flags & 1)) return;
    this.bundles.push(Buffer.concat(this.#pieces));
    this.arrivedAtMs.push(Date.now());
  }
}

export async function open(port) {
  const socket = connect({ host: '127.0.0.1', port }).unref();
  await once(socket, 'connect');
  return socket.on('error', () => undefined);
}

export async function dial(port, id = 'ipn:2.0', options = {}) {
  return new Peer(await open(port), id, options);
}

/** A neighbour that listens. `respond` is given to each of its sessions. */
export async function listen({ id = 'ipn:2.0', port = 0, ...options } = {}) {
  const sink = {
    sessions: [],
    respond: () => 'ack',
    get bundles() {
      return sink.sessions.flatMap((session) => session.bundles);
    },
    received: (count) =>
      waitFor(`${count} bundles`, () => sink.bundles.length >= count && sink.bundles),
    session: (at) => waitFor(`session ${at}`, () => sink.sessions[at]),
  };
  const server = createServer((socket) => {
    const session = new Peer(socket.unref(), id, options);
    session.respond = (each) => sink.respond(each, session);
    sink.sessions.push(session);
  }).unref();
  await once(server.listen(port, '127.0.0.1'), 'listening');
  return Object.assign(sink, { url: `tcpcl://127.0.0.1:${server.address().port}` });
}
