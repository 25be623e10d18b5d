import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { MARK } from './payload.js';

type State = 'whole' | 'reset' | 'silent';

/** The path between two nodes: a TCP relay that can be cut, and that looks for plaintext. */
export class Wire {
  bytes = 0;
  /** How many reads had a piece of a payload in clear. */
  inClear = 0;
  private state: State = 'whole';
  private coming: { state: State; afterBytes: number } | undefined;
  private readonly sockets = new Set<Socket>();
  private readonly server = createServer((caller) => this.carry(caller));

  private constructor(private readonly farPort: number) {}

  static async to(farPort: number): Promise<Wire> {
    const wire = new Wire(farPort);
    await once(wire.server.listen(0, '127.0.0.1').unref(), 'listening');
    return wire;
  }

  get port(): number {
    return (this.server.address() as AddressInfo).port;
  }

  get connections(): number {
    return this.sockets.size / 2;
  }

  /** Lets so many more bytes through, so that it breaks within a transfer. */
  cut(state: 'reset' | 'silent', afterBytes: number): void {
    this.coming = { state, afterBytes };
  }

  /** Connections that went silent have missed bytes, and are reset now. */
  mend(): void {
    if (this.state !== 'whole' || this.coming) this.reset();
    this.state = 'whole';
    this.coming = undefined;
  }

  close(): void {
    this.server.close();
    this.reset();
  }

  private reset(): void {
    for (const socket of this.sockets) socket.destroy();
  }

  private carry(caller: Socket): void {
    if (this.state === 'reset') return void caller.destroy();
    const called = connect(this.farPort, '127.0.0.1');
    this.relay(caller, called);
    this.relay(called, caller);
  }

  private relay(from: Socket, to: Socket): void {
    let tail: Buffer = Buffer.alloc(0);
    this.sockets.add(from.setNoDelay());
    from.on('error', () => undefined);
    from.on('close', () => {
      this.sockets.delete(from);
      if (this.state !== 'silent') to.destroySoon();
    });
    to.on('drain', () => from.resume()).on('close', () => from.resume());
    from.on('data', (bytes: Buffer) => {
      const seen = Buffer.concat([tail, bytes]);
      if (seen.includes(MARK)) this.inClear++;
      tail = seen.subarray(1 - MARK.length);
      this.bytes += bytes.length;
      if (this.state === 'whole' && to.writable && !this.pass(bytes, to)) from.pause();
    });
  }

  private pass(bytes: Buffer, to: Socket): boolean {
    const { coming } = this;
    if (coming === undefined) return to.write(bytes);
    to.write(bytes.subarray(0, coming.afterBytes));
    coming.afterBytes -= bytes.length;
    if (coming.afterBytes > 0) return true;
    this.coming = undefined;
    this.state = coming.state;
    if (this.state === 'reset') this.reset();
    return true;
  }
}
