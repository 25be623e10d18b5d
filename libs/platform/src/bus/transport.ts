// nats.js joins a message that spans reads in a buffer that keeps doubling. For batches and chunks,
// that allocates four times their size, and collecting it costs more than all the work on them.
import { createConnection, type Socket } from 'node:net';
import type { ConnectionOptions, NatsConnection } from '@nats-io/transport-node';
import {
  NatsConnectionImpl,
  setTransportFactory,
} from '@nats-io/transport-node/lib/nats-base-client.js';
import { nodeResolveHost, NodeTransport } from '@nats-io/transport-node/lib/node_transport.js';
import { Frames } from './frames.js';
import { useLeanRequests } from './requests.js';

const JOIN_BELOW_BYTES = 32 * 1024;

/** Gives the parser only whole messages, which it then does not copy. */
class WholeMessageTransport extends NodeTransport {
  override dial({ hostname: host, port }: { hostname: string; port: number }): Promise<Socket> {
    const frames = new Frames();
    const onread = {
      buffer: () => frames.room(),
      callback: (lengthBytes: number) => {
        const whole = frames.filled(lengthBytes);
        if (whole) socket.emit('data', whole);
        return true;
      },
    };
    const socket = createConnection({ host, port, noDelay: true, onread });
    return new Promise((resolve, reject) => {
      socket.once('connect', () => resolve(socket.removeAllListeners()));
      socket.on('error', reject).once('close', reject);
    });
  }

  /** TLS takes over the reading, and gives its plaintext in pieces of its own. */
  override setupHandlers(): void {
    super.setupHandlers();
    if (!this.isEncrypted()) return;
    const frames = new Frames();
    this.socket.removeAllListeners('data').on('data', (bytes: Buffer) => {
      this.yields.push(...frames.push(bytes));
      if (this.yields.length > 0) this.signal.resolve();
    });
  }
}

/**
 * nats.js joins all that it has to send in a new buffer, after each promise that sends something.
 * Here large pieces are written as they are, and small ones wait for the other promises of the turn.
 */
function writeLeanly({ protocol }: NatsConnectionImpl): void {
  const flushJoined = protocol['flushPending'].bind(protocol);
  protocol['flushPending'] = () => {
    const { outbound, connected, infoReceived } = protocol;
    const isLarge = outbound.size() >= JOIN_BELOW_BYTES;
    if (!isLarge || !connected || !infoReceived) return process.nextTick(flushJoined);
    const transport = protocol.transport as WholeMessageTransport;
    transport.socket.cork();
    for (const piece of outbound.buffers) transport.send(piece);
    transport.socket.uncork();
    outbound.reset();
  };
}

/** nats.js spaces its attempts by the wall clock, and would wait out the whole of a step back. */
function redialDespiteClockSteps({ protocol }: NatsConnectionImpl): void {
  const { options, servers } = protocol;
  const delayMs = options.reconnectDelayHandler;
  options.reconnectDelayHandler = () => {
    for (const server of servers.getServers()) {
      if (server.lastConnect > Date.now()) server.lastConnect = 0;
    }
    return delayMs?.() ?? options.reconnectTimeWait ?? 0;
  };
}

/** The `connect` of nats.js, over that transport. Bytes that are published must not change. */
export async function connect(options: ConnectionOptions): Promise<NatsConnection> {
  setTransportFactory({
    factory: () => new WholeMessageTransport(),
    dnsResolveFn: nodeResolveHost,
  });
  const connection = (await NatsConnectionImpl.connect(options)) as NatsConnectionImpl;
  writeLeanly(connection);
  useLeanRequests(connection);
  redialDespiteClockSteps(connection);
  return connection;
}
