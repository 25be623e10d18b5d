import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';

/** Stands in for the radio path to the spacecraft: it can be closed, and it can be tampered with. */
export class Radio {
  private readonly sockets = new Set<Socket>();
  private readonly server = createServer((ground) => this.carry(ground));
  private bytesBeforeFlip: number | undefined;

  constructor(
    private readonly port: number,
    private readonly spacecraftPort: number,
  ) {}

  async open(): Promise<void> {
    await once(this.server.listen(this.port, '127.0.0.1'), 'listening');
  }

  /** Inverts one bit on its way up, after this many more bytes. */
  flipBitAfter(bytes: number): void {
    this.bytesBeforeFlip = bytes;
  }

  close(): void {
    if (this.server.listening) this.server.close();
    for (const socket of this.sockets) socket.destroy();
  }

  private carry(ground: Socket): void {
    const space = connect(this.spacecraftPort, '127.0.0.1');
    for (const socket of [ground, space]) {
      this.sockets.add(socket.setNoDelay());
      socket.on('error', () => undefined);
      socket.on('close', () => {
        this.sockets.delete(socket);
        ground.destroy();
        space.destroy();
      });
    }
    // This listener is ahead of the pipe's, so the pipe sends what it has changed.
    ground.on('data', (bytes: Buffer) => this.tamper(bytes));
    ground.pipe(space).pipe(ground);
  }

  private tamper(bytes: Buffer): void {
    const at = this.bytesBeforeFlip;
    if (at === undefined) return;
    this.bytesBeforeFlip = at < bytes.length ? undefined : at - bytes.length;
    if (at < bytes.length) bytes.writeUInt8(bytes.readUInt8(at) ^ 1, at);
  }
}
